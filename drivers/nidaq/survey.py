"""What a card says of itself, and whether the wiring fits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from nidaqmx.constants import AcquisitionType, TerminalConfiguration, UsageTypeCI
from nidaqmx.errors import DaqError
from nidaqmx.system import Device, System

from drivers.errors import SettingError
from drivers.protocols import AnalogInput, Timing, Wiring

TERMINALS = {
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
    "differential": TerminalConfiguration.DIFF,
}
MODES = {Timing.CLOCKED: AcquisitionType.CONTINUOUS, Timing.SINGLE_POINT: AcquisitionType.HW_TIMED_SINGLE_POINT}
UNCLOCKED_OUTPUT_RATE = 150.0  # the USB-6008/6009's, taken for any card that names none
_NO_SUCH_PROPERTY = (-200197, -200452)


@dataclass(frozen=True)
class Card:
    """Channels are named without the device. Rates are in hertz."""

    name: str
    model: str
    serial: str
    simulated: bool
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    encoders: tuple[str, ...]
    lines: tuple[str, ...]
    input_modes: tuple[AcquisitionType, ...]
    output_modes: tuple[AcquisitionType, ...]
    counter_modes: tuple[AcquisitionType, ...]
    shares_clock: bool
    multiplexed: bool
    input_rate: float
    output_rate: float
    input_span: float
    output_range: tuple[float, float]

    def timings(self, *, with_counter: bool) -> list[Timing]:
        """Those that it can drive with, the best first."""
        parts = [self.output_modes, self.input_modes] + [self.counter_modes] * with_counter
        own = [timing for timing, mode in MODES.items() if self.shares_clock and all(mode in part for part in parts)]
        return [*own, Timing.SOFTWARE]

    def listens(self, *, with_counter: bool) -> bool:
        """Whether it can read on its own clock."""
        mode = MODES[Timing.CLOCKED]
        return mode in self.input_modes and (not with_counter or mode in self.counter_modes)


def find_device(system: System, name: str) -> Device:
    names = system.devices.device_names
    for known in names:
        if known.lower() == name.lower():
            return system.devices[known]
    others = (
        f"There {'is' if len(names) == 1 else 'are'} {_in_words(names)}." if names else "Check its cable and power."
    )
    raise SettingError(f'NI-DAQmx has no card "{name}". {others}', "daq.device")


def survey(device: Device) -> Card:
    def ask(question: Callable[[], Any], otherwise: Any) -> Any:
        try:
            return question()
        except DaqError as error:
            if error.error_code not in _NO_SUCH_PROPERTY:
                raise
            return otherwise

    def channels(collection: Any) -> tuple[str, ...]:
        return tuple(name.partition("/")[2] for name in ask(lambda: collection.channel_names, ()))

    quadrature = UsageTypeCI.POSITION_ANGULAR_ENCODER in ask(lambda: device.ci_meas_types, ())
    ends = ask(lambda: device.ao_voltage_rngs, ())
    output_ranges = zip(ends[::2], ends[1::2], strict=True)
    return Card(
        name=device.name,
        model=device.product_type,
        serial=f"{ask(lambda: device.serial_num, 0):08X}",
        simulated=device.is_simulated,
        inputs=channels(device.ai_physical_chans),
        outputs=channels(device.ao_physical_chans),
        encoders=channels(device.ci_physical_chans) if quadrature else (),
        lines=channels(device.do_lines),
        input_modes=tuple(ask(lambda: device.ai_samp_modes, ())),
        output_modes=tuple(ask(lambda: device.ao_samp_modes, ())),
        counter_modes=tuple(ask(lambda: device.ci_samp_modes, ())),
        shares_clock=any(name.endswith("/ao/SampleClock") for name in ask(lambda: device.terminals, ())),
        multiplexed=not ask(lambda: device.ai_simultaneous_sampling_supported, False),
        input_rate=ask(lambda: device.ai_max_multi_chan_rate, 0.0),
        output_rate=ask(lambda: device.ao_max_rate, 0.0) or UNCLOCKED_OUTPUT_RATE,
        input_span=max(ask(lambda: device.ai_voltage_rngs, ()), default=0.0),
        output_range=max(output_ranges, key=lambda pair: pair[1] - pair[0], default=(0.0, 0.0)),
    )


def require_channel(card: Card, channel: str, known: Sequence[str], key: str) -> None:
    if channel.lower() not in (name.lower() for name in known):
        has = _in_words(known) if known else "none of that kind"
        raise SettingError(f'{card.name} has no channel "{channel}". It has {has}.', key)


def check_inputs(device: Device, card: Card, wiring: Wiring) -> None:
    if wiring.counter is not None:
        if not card.encoders:
            remedy = "Read the position from an analog input or a serial encoder."
            raise SettingError(f"{card.name} ({card.model}) has no quadrature counter. {remedy}", "encoder.counter")
        require_channel(card, wiring.counter, card.encoders, "encoder.counter")
    taken: dict[str, str] = {}
    for wired in wiring.inputs:
        key = f"daq.inputs.{wired.name}"
        require_channel(card, wired.channel, card.inputs, f"{key}.channel")
        if (first := taken.setdefault(wired.channel.lower(), wired.name)) != wired.name:
            raise SettingError(
                f'{wired.channel} is the input "{first}" already. Use another channel.', f"{key}.channel"
            )
        _check_input(device, card, wired, key)


def _check_input(device: Device, card: Card, wired: AnalogInput, key: str) -> None:
    if not 0 < wired.range_volts <= card.input_span:
        message = f"{card.name} cannot read ±{wired.range_volts:g} V. Its widest range is ±{card.input_span:g} V."
        raise SettingError(message, f"{key}.range")
    supported = device.ai_physical_chans[wired.channel].ai_term_cfgs
    if TERMINALS[wired.terminal] not in supported:
        modes = _in_words([name for name, mode in TERMINALS.items() if mode in supported])
        raise SettingError(
            f'{card.name}/{wired.channel} has no "{wired.terminal}" mode. It has {modes}.', f"{key}.terminal"
        )


def _in_words(names: Sequence[str]) -> str:
    if len(names) > 4:
        return f"{names[0]} to {names[-1]}"
    return " and ".join(filter(None, [", ".join(names[:-1]), "".join(names[-1:])]))
