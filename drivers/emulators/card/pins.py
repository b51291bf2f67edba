"""The card's terminals, and the wires from them to the simulated world."""

from drivers.emulators.card.profiles import Profile
from drivers.emulators.card.tasks import Channel
from drivers.protocols import Wiring
from drivers.simulated.world import World


class Pins:
    """Outputs hold their last value whatever becomes of the task that wrote it. A loose input reads zero."""

    def __init__(self, world: World, wiring: Wiring, profile: Profile) -> None:
        self._world, self._wiring, self._profile = world, wiring, profile
        self._inputs = {wired.channel.lower(): wired for wired in wiring.inputs}
        self._output, self._enable, self._counter = (
            name and name.lower() for name in (wiring.output, wiring.enable, wiring.counter)
        )
        self.enable_line = False
        self.dac_volts = self.peak_drive = 0.0
        world.set_enabled(wiring.enable is None)
        self.write_volts(wiring.output.lower(), wiring.safe_volts)

    def write_volts(self, channel: str, volts: float) -> None:
        if channel == self._output:
            self.dac_volts = _quantise(volts, *self._profile.output_range, self._profile.output_bits)
            self.peak_drive = max(self.peak_drive, abs(self.dac_volts - self._wiring.safe_volts))
            self._world.write_dac(self.dac_volts)

    def write_line(self, line: str, high: bool) -> None:
        if line == self._enable:
            self.enable_line = high
            self._world.set_enabled(high)

    def lose_power(self) -> None:
        self.write_volts(self._output or "", 0.0)
        self.write_line(self._enable or "", False)

    def read_volts(self, channel: Channel) -> float:
        wired = self._inputs.get(channel.name)
        volts = self._world.read_adc(wired) if wired else 0.0
        return _quantise(volts, channel.low, channel.high, self._profile.input_bits)

    def read_counts(self, channel: Channel) -> int:
        if channel.name != self._counter:
            return 0
        return round(self._world.counts(self._wiring.units_per_count) * channel.counts_per_line / 4)


def _quantise(volts: float, low: float, high: float, bits: int) -> float:
    step = (high - low) / (1 << bits)
    return low + step * round((min(max(volts, low), high) - low) / step)
