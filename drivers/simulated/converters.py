"""The DAC, the ADC and the encoder, as the records that the kernel works with."""

from collections.abc import Mapping
from math import inf, isfinite

import numpy as np

from drivers.errors import SettingError
from drivers.protocols import AnalogInput, Signal
from drivers.simulated import kernel
from drivers.simulated.kernel import Records
from drivers.simulated.truth import Converter, Truth

SIGNALS: Mapping[Signal, int] = {
    "output": kernel.OUTPUT,
    "speed": kernel.SPEED,
    "current": kernel.CURRENT,
    "board": kernel.BOARD,
    "drive": kernel.DRIVE,
    "none": kernel.NOTHING,
}


def record(dtype: np.dtype[np.void], **fields: float) -> Records:
    """An array of one record, in which all other fields are 0."""
    result = np.zeros(1, dtype)
    for name, value in fields.items():
        result[name] = value
    return result


def converter_fields(converter: Converter, range_volts: float = inf) -> dict[str, float]:
    """As on a real card, the codes span the chosen range, and the highest is one step short of its end."""
    low, high = max(converter.low, -range_volts), min(converter.high, range_volts)
    if not low < high:
        raise SettingError(f"A simulated converter's range, {low:g} to {high:g} V, is empty.", "simulation")
    fields = {"low": low, "high": high, "noise": converter.noise, "bias": converter.offset}
    if converter.bits is None:
        return fields
    if not isfinite(high - low):
        raise SettingError(f"A simulated converter with {converter.bits} bits needs a range too.", "simulation")
    step = (high - low) / 2**converter.bits
    return fields | {"high": high - step, "base": low, "step": step}


def analog_sensor(truth: Truth, wired: AnalogInput) -> Records:
    """A transducer is scaled so that its reading is right. A plain wire carries its voltage, whatever the scale."""
    if not wired.scale:
        raise SettingError(f'The scale of the input "{wired.name}" must not be 0.', "daq.inputs")
    transducer = wired.signal in ("output", "speed", "current")
    return record(
        kernel.SENSOR,
        **converter_fields(truth.adc, wired.range_volts),
        gain=1 / wired.scale if transducer else 1.0,
        rest=wired.offset if transducer else 0.0,
        scale=wired.scale,
        offset=wired.offset,
        signal=SIGNALS[wired.signal],
        source=kernel.ADC_NOISE,
    )


def counter_sensor(truth: Truth, units_per_count: float) -> Records:
    """The encoder. Counts are rounded to the nearest, so the motor starts in the middle of one."""
    if not units_per_count:
        raise SettingError("The encoder's units per count must not be 0.", "encoder")
    return record(
        kernel.SENSOR,
        low=-inf,
        high=inf,
        step=truth.whole_counts,
        noise=truth.encoder_noise,
        gain=truth.encoder_gain / units_per_count,
        scale=units_per_count,
        signal=kernel.OUTPUT,
        source=kernel.ENCODER_NOISE,
    )
