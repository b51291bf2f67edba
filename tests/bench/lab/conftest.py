import pytest

from bench import Bench
from tests.bench.lab.rigs import Lab, motor
from tests.emulation import emulated


def _lab(profile, folder):
    # Without noise, what is left between two runs is quantisation.
    with (
        emulated(folder, motor(dac_noise=0, adc_noise=0), profile) as emulator,
        Bench.open(emulator.rig, db=folder / "lab.sqlite") as bench,
    ):
        yield Lab(emulator, bench)


@pytest.fixture(scope="session")
def _x_series(tmp_path_factory):
    yield from _lab("pcie-x", tmp_path_factory.mktemp("pcie-x"))


@pytest.fixture(scope="session")
def _usb_6009(tmp_path_factory):
    yield from _lab("usb-6009", tmp_path_factory.mktemp("usb-6009"))


@pytest.fixture
def x_series(_x_series):
    """`hilbench emulate` in another process, which all tests share, and a bench on its rig file."""
    yield _x_series
    _x_series.mend()


@pytest.fixture
def usb_6009(_usb_6009):
    yield _usb_6009
    _usb_6009.mend()
