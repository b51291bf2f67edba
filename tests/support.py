"""What tests of several packages share."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from bench.cli import main

HILBENCH = [sys.executable, "-m", "bench"]
MOTOR = "1.35e5/(s*(s+5.3))"
LEAD = "0.004*(1+s/15)/(1+s/150)"


@dataclass
class Printed:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run_cli(*words):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code or 0
    return Printed(status, out.getvalue(), err.getvalue())


def rig(transfer=MOTOR, **tables):
    return {"plant": {"transfer": transfer, "output_unit": "count"}, **tables}


def experiment(kind="feedback", **keys):
    """By default, a step of 100 for a second under the lead controller."""
    controller = {"controller": {"transfer": LEAD}} if kind in ("feedback", "combined") else {}
    return {"kind": kind, "period": 0.01, "duration": 1, "reference": {"amplitude": 100}, **controller, **keys}
