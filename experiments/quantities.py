"""Numbers with units, as fields of a rig or an experiment. A bare number is in SI units."""

import math
import re
import unicodedata
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, Field

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(.*)", re.ASCII | re.DOTALL)

# Units are matched in any letter case, after NFKC has made one letter of the two forms of mu and of omega.
_UNITS = {
    "": {},
    "s": {"s": "1", "sec": "1", "ms": "1e-3", "us": "1e-6", "μs": "1e-6", "ns": "1e-9", "min": "60", "h": "3600"},
    "Hz": {"Hz": "1", "kHz": "1e3"},
    "rad/s": {"rad/s": "1", "Hz": repr(math.tau), "kHz": repr(math.tau * 1e3)},
    "V": {"V": "1", "mV": "1e-3", "uV": "1e-6", "μV": "1e-6"},
    "Ω": {"Ω": "1", "ohm": "1", "k": "1e3", "kΩ": "1e3", "kohm": "1e3", "meg": "1e6"},
    "F": {"F": "1", "uF": "1e-6", "μF": "1e-6", "nF": "1e-9", "pF": "1e-12"},
    "H": {"H": "1", "mH": "1e-3", "uH": "1e-6", "μH": "1e-6"},
    "%": {"%": "1e-2"},
}


def quantity(value: object, unit: str = "") -> float:
    """A finite number in `unit`, from a number or from text such as "10 ms"."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError(f"this must be a number, not {str(value)[:40]}.")
    try:
        number = _read(value, unit) if isinstance(value, str) else float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError("this must be a finite number.")
    return number


def _read(text: str, unit: str) -> float:
    plain = unicodedata.normalize("NFKC", text[:100]).replace("−", "-").strip()
    found = _NUMBER.fullmatch(plain)
    if not found:
        raise ValueError(f'"{plain}" is not a number.')
    digits, suffix = found[1], found[2].lower()
    if suffix.startswith(","):
        raise ValueError(f'"{plain}" has a comma. Write decimals with a point, and thousands with no separator.')
    factors = {"": "1"} | {name.lower(): factor for name, factor in _UNITS[unit].items()}
    if suffix not in factors:
        units = ", ".join(_UNITS[unit])
        raise ValueError(
            f'"{found[2]}" is not a unit here. Give a bare number' + (f", or use {units}." if units else ".")
        )
    # In decimal, so that "100 µs" is the very same double as 1e-4.
    return float(Decimal(digits) * Decimal(factors[suffix]))


def _whole(value: object) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    number = quantity(value)
    if not number.is_integer():
        raise ValueError(f"this must be a whole number, not {number:g}.")
    return int(number)


Number = Annotated[float, BeforeValidator(quantity)]
Whole = Annotated[int, BeforeValidator(_whole)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Seconds = Annotated[float, BeforeValidator(partial(quantity, unit="s")), Field(ge=0)]
Interval = Annotated[Seconds, Field(gt=0)]
Hertz = Annotated[float, BeforeValidator(partial(quantity, unit="Hz")), Field(gt=0)]
AngularFrequency = Annotated[float, BeforeValidator(partial(quantity, unit="rad/s")), Field(gt=0)]
Volts = Annotated[float, BeforeValidator(partial(quantity, unit="V"))]
PositiveVolts = Annotated[Volts, Field(gt=0)]
NonNegativeVolts = Annotated[Volts, Field(ge=0)]
Ohms = Annotated[float, BeforeValidator(partial(quantity, unit="Ω")), Field(gt=0)]
Farads = Annotated[float, BeforeValidator(partial(quantity, unit="F")), Field(gt=0)]
Henries = Annotated[float, BeforeValidator(partial(quantity, unit="H")), Field(ge=0)]
Fraction = Annotated[float, BeforeValidator(partial(quantity, unit="%")), Field(ge=0, lt=1)]
