"""The rigs that the contract is held against: simulated twins and emulated cards or, with `--rig`, a lab's own."""

import os
from contextlib import contextmanager

import pytest

from bench.files import load
from bench.lab.emulation import emulating
from bench.ordering import read_rig
from experiments import interlock
from experiments.rig import Rig

# Read before the suite points it at a folder of its own: a lab's rig is locked and latched in the user's.
USERS_STATE = os.environ.get("HILBENCH_STATE_DIR", "")
TWINS = {"simulated": {}, "simulated-serial": {"encoder": {"kind": "serial"}}}
PROFILES = ("pcie-x", "usb-x", "usb-6009")


def pytest_generate_tests(metafunc):
    """A module's RIGS names those that have its device."""
    own = metafunc.config.getoption("--rig", default=None)
    rigs = [pytest.param(name, marks=[pytest.mark.slow] * (name == "usb-x")) for name in metafunc.module.RIGS]
    metafunc.parametrize("rig", ["own"] if own else rigs, indirect=True, scope="module")


@pytest.fixture(scope="module")
def rig(request, tmp_path_factory):
    if request.param in TWINS:
        yield Rig.read(load("motor", "rig").tables | TWINS[request.param], request.param)
    elif request.param in PROFILES:
        with emulating(load("motor", "rig"), tmp_path_factory.mktemp("rig") / "rig.toml", request.param) as emulation:
            yield read_rig(emulation.rig)
    else:
        with held(request.config.getoption("--rig")) as own:
            yield own


@contextmanager
def held(source):
    rig = read_rig(source)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HILBENCH_STATE_DIR", USERS_STATE)
        with interlock.holding(rig):
            interlock.refuse_if_latched(rig, source)
            yield rig
