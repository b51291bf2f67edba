"""The cards that can be emulated. The figures follow NI's specifications of each model."""

from dataclasses import dataclass, replace

from nidaqmx.constants import AcquisitionType, BusType, TerminalConfiguration

BUFFERED = (AcquisitionType.FINITE, AcquisitionType.CONTINUOUS)
ALL_MODES = (*BUFFERED, AcquisitionType.HW_TIMED_SINGLE_POINT)
RSE, NRSE, DIFFERENTIAL = TerminalConfiguration.RSE, TerminalConfiguration.NRSE, TerminalConfiguration.DIFF


@dataclass(frozen=True)
class Profile:
    """One model of card. Rates are in hertz, and ranges in volts."""

    model: str
    bus: BusType
    timebase: float
    inputs: int
    input_modes: tuple[AcquisitionType, ...]
    input_rate: float  # of all channels together
    input_bits: int
    input_ranges: tuple[float, ...]
    terminals: tuple[TerminalConfiguration, ...]
    outputs: int
    output_modes: tuple[AcquisitionType, ...]
    output_rate: float
    output_bits: int
    output_range: tuple[float, float]
    counters: int
    quadrature: bool
    port_widths: tuple[int, ...]
    longest_watchdog: float | None
    call_seconds: float = 0.0  # what the bus adds to each on-demand read or write
    bus_powered: bool = False

    def channels(self, kind: str) -> list[str]:
        """The names of the "ai", "ao", "ctr" or "line" channels, without the device."""
        if kind == "line":
            return [f"port{port}/line{line}" for port, width in enumerate(self.port_widths) for line in range(width)]
        return [f"{kind}{n}" for n in range({"ai": self.inputs, "ao": self.outputs, "ctr": self.counters}[kind])]

    def terminals_of(self, channel: str) -> tuple[TerminalConfiguration, ...]:
        """The modes of an input, its default first. The upper half are the minus pins of the lower half's pairs."""
        paired = int(channel.removeprefix("ai")) < self.inputs // 2
        return tuple(mode for mode in self.terminals if paired or mode != DIFFERENTIAL)

    @property
    def clocks(self) -> list[str]:
        """The sample clocks that another task can follow."""
        return ["ai/SampleClock", "ao/SampleClock"] if self.output_modes else []


_PCIE_X = Profile(
    model="PCIe-6321",
    bus=BusType.PCIE,
    timebase=100e6,
    inputs=16,
    input_modes=ALL_MODES,
    input_rate=250e3,
    input_bits=16,
    input_ranges=(0.2, 1.0, 5.0, 10.0),
    terminals=(DIFFERENTIAL, RSE, NRSE),
    outputs=2,
    output_modes=ALL_MODES,
    output_rate=900e3,
    output_bits=16,
    output_range=(-10.0, 10.0),
    counters=4,
    quadrature=True,
    port_widths=(8, 8, 8),
    longest_watchdog=(2**32 - 1) * 8e-9,
)

PROFILES = {
    "pcie-x": _PCIE_X,
    "usb-x": replace(
        _PCIE_X,
        model="USB-6341",
        bus=BusType.USB,
        input_modes=BUFFERED,
        input_rate=500e3,
        output_modes=BUFFERED,
        call_seconds=1e-3,
    ),
    "usb-6009": Profile(
        model="USB-6009",
        bus=BusType.USB,
        timebase=24e6,
        inputs=8,
        input_modes=BUFFERED,
        input_rate=48e3,
        input_bits=14,
        input_ranges=(1.0, 1.25, 2.0, 2.5, 4.0, 5.0, 10.0, 20.0),
        terminals=(DIFFERENTIAL, RSE),
        outputs=2,
        output_modes=(),
        output_rate=150.0,
        output_bits=12,
        output_range=(0.0, 5.0),
        counters=1,
        quadrature=False,
        port_widths=(8, 4),
        longest_watchdog=None,
        call_seconds=1e-3,
        bus_powered=True,
    ),
}
