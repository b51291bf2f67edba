"""A run of the real command that keeps an emulated motor driven for as long as it lasts."""

import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import tomlkit

from tests.support import HILBENCH

PERIOD = 0.05
RAMP = {"period": PERIOD, "duration": 60, "readings_per_period": 1, "reference": {"shape": "ramp", "slope": 1000}}
EXPERIMENTS = {
    "feedforward": {"kind": "feedforward", "feedforward": {"method": "zero-phase", "radius": 0.5}, **RAMP},
    "feedback": {"kind": "feedback", "controller": {"kp": 1e-4}, **RAMP},
}
SAFE_VOLTS = 0.002  # the DAC's own noise and step


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def is_driven(probe):
    return probe["enabled"] and abs(probe["dac_volts"]) > 0.01


def is_safe(probe):
    return not probe["enabled"] and abs(probe["dac_volts"]) < SAFE_VOLTS


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def running(folder, rig, kind, *words):
    """The command's process. Nothing of it is left afterwards."""
    (folder / f"{kind}.toml").write_text(tomlkit.dumps(EXPERIMENTS[kind]), encoding="utf-8")
    command = [*HILBENCH, "run", f"{kind}.toml", "--rig", str(rig), *words]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(), process]:
                    member.kill()
