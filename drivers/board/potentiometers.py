"""Which networks the programmable board can be, and the potentiometer settings that give them.

R1 and R2 are each a fixed resistor in series with two AD5293s of 100 kΩ. A setting is the sum of their two codes.
"""

import math

from drivers.errors import SettingError
from drivers.firmware.commands import MAX_SETTING
from drivers.protocols import Network

SERIES_OHMS = 4990.0  # keeps the wipers' current to 2 mA at 10 V
STEP_OHMS = 100e3 / 1024  # AD5293 data sheet, rheostat operation
MAX_OHMS = SERIES_OHMS + MAX_SETTING * STEP_OHMS


def nearest_network(wanted: Network, c1: float, c2: float) -> Network:
    """What the board gives for the zero and pole of `wanted`. Its gain is -c1/c2, whatever gain was wanted."""
    return network_at(nearest_settings(wanted, c1, c2), c1, c2)


def network_at(settings: tuple[int, int], c1: float, c2: float) -> Network:
    """The board with R1 and R2 at these settings."""
    r1, r2 = (SERIES_OHMS + setting * STEP_OHMS for setting in settings)
    return Network.from_parts(r1, c1, r2, c2)


def nearest_settings(wanted: Network, c1: float, c2: float) -> tuple[int, int]:
    """The settings of R1 and R2 that come nearest to the zero and pole of `wanted`."""
    if len(wanted.zeros) != 1 or len(wanted.poles) != 1:
        raise SettingError(
            f"The programmable board has one zero and one pole, not {len(wanted.zeros)} and {len(wanted.poles)}. "
            f"Its zero reaches {_reach(c1, 'c1')} and its pole {_reach(c2, 'c2')}. "
            "Ask for a first-order network, or solder a fixed board.",
            "board.transfer",
        )
    return _setting(wanted.zeros[0], "zero", c1, "c1"), _setting(wanted.poles[0], "pole", c2, "c2")


def _setting(root: complex, kind: str, farads: float, capacitor: str) -> int:
    reach = _reach(farads, capacitor)
    if root.imag != 0 or not -math.inf < root.real < 0:
        shown = root if root.imag else root.real
        message = f"The board's {kind} is real and negative, {reach}. It cannot be {shown:g}."
        raise SettingError(message, "board.transfer")
    seconds = -1 / root.real
    steps = (seconds / farads - SERIES_OHMS) / STEP_OHMS
    if not -0.5 < steps < MAX_SETTING + 0.5:
        # The resistance spans more than a decade, so the power of ten that is nearest to mid-range always fits.
        decade = round(-math.log10(-root.real) - math.log10(SERIES_OHMS * MAX_OHMS) / 2)
        raise SettingError(
            f"A {kind} at {root.real:g} rad/s is out of the board's reach, which is {reach}. "
            f"Fit {float(f'1e{decade + 6}'):g} µF as {capacitor.upper()}, and say so in the rig file.",
            f"board.{capacitor}",
        )
    return round(steps)


def _reach(farads: float, capacitor: str) -> str:
    if not 0 < farads < math.inf:
        raise SettingError(f"{capacitor.upper()} must be a positive capacitance, not {farads:g}.", f"board.{capacitor}")
    fastest, slowest = (-1 / (ohms * farads) for ohms in (SERIES_OHMS, MAX_OHMS))
    return f"from {fastest:.5g} to {slowest:.5g} rad/s with {capacitor.upper()} = {farads * 1e6:g} µF"
