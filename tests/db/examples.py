"""Runs and samples for the store's tests."""

import numpy as np

from db import Channel, NewRun

CHANNELS = (Channel("input", "V"), Channel("output", "count", width=2))


def new_run(name="step", **changes):
    return NewRun(**{"name": name, "kind": "feedback", "period": 0.01, "channels": CHANNELS, **changes})


def rows(start, stop):
    """Rows whose every value tells where it belongs."""
    return np.arange(3.0 * start, 3.0 * stop).reshape(-1, 3)
