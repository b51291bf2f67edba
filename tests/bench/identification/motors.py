"""A motor whose truth is known, and the runs that are made on it."""

import numpy as np
from scipy.signal import cont2discrete, lfilter

from tests.support import experiment, rig

SERVO = {"gain": 1.2e5, "pole": 6.0, "coulomb_volts": 0.05, "offset_volts": 0.01}
BOARD = {"kind": "ideal", "transfer": "-(s+100)/(s+394.7)"}
STAIRCASE = {"kind": "staircase", "beta": -0.5, "steps": 2}


def servo_rig(**simulation):
    return rig(board=BOARD, simulation={"servo": SERVO, "whole_counts": True, **simulation})


def open_loop(amplitude=1, **keys):
    reference = {"shape": "prbs", "amplitude": amplitude, "order": 9}
    return experiment("open-loop", **{"duration": 4, "reference": reference, **keys})


def closed_loop(**keys):
    reference = {"shape": "prbs", "amplitude": 40, "order": 7, "bit_time": 0.04}
    return experiment(duration=4, reference=reference, **keys)


def scipy_recording(gain=1.35e5, *, hold=1):
    """Time, drive and position of a linear motor at 100 Hz, from SciPy. Each level lasts `hold` samples."""
    drive = np.random.default_rng(0).uniform(-1, 1, 400 // hold).repeat(hold)
    numerator, denominator, _ = cont2discrete(([gain], [1, 5.3, 0]), 0.01)
    return np.arange(len(drive)) / 100, drive, lfilter(numerator[0], denominator, drive)


def write_csv(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="", encoding="utf-8")
    return path
