"""The rig file: what the bench believes of the plant, how it is wired, and what it may never exceed."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.protocols import AnalogInput, Network, Signal, Wiring
from experiments.quantities import Farads, Interval, Number, Ohms, Positive, PositiveVolts, Seconds, Whole
from experiments.safety import RigSafety
from experiments.sections import Name, Section, Unit, mistake
from experiments.simulation import Simulation
from experiments.text import suggest
from experiments.transfers import AnalogTransfer, analog_model_of
from sampled.models import Continuous

SIMULATED = "simulated"
ENCODER = "encoder"
_OWN_CHANNELS = ("time", "reference", "input", "output", "predicted", "clipped", "lateness", "compute", ENCODER)

InputName = Annotated[str, Field(pattern=r"^[A-Za-z][\w-]{0,39}$")]


class Plant(Section):
    """From the volts at the amplifier's input to the output."""

    transfer: AnalogTransfer
    delay: Seconds = 0.0
    output_unit: Unit = ""
    sensor: Name = ENCODER

    @property
    def model(self) -> Continuous:
        return analog_model_of(self.transfer) * Continuous((), (), 1.0, self.delay)


class Input(Section):
    channel: Name
    signal: Signal = "none"
    scale: Number = 1.0
    offset: Number = 0.0
    unit: Unit = "V"
    range: PositiveVolts = 10.0
    terminal: Literal["rse", "nrse", "differential"] = "rse"

    @model_validator(mode="after")
    def _scale_is_usable(self) -> Self:
        if self.scale == 0:
            raise mistake("scale", "a scale of 0 reads nothing. Give the units per volt.")
        return self


class Daq(Section):
    backend: Name = SIMULATED
    device: Name = "Dev1"
    server: Name | None = None
    output: Name = "ao0"
    inputs: dict[InputName, Input] = Field(default_factory=dict, max_length=64)
    enable: Name | None = None
    watchdog: Interval | None = None
    timing: Literal["auto", "clocked", "single-point", "software"] = "auto"
    options: dict[str, Any] = Field(default_factory=dict)


class Encoder(Section):
    kind: Literal["counter", "serial", "none"] = "counter"
    counter: Name = "ctr0"
    port: Name | None = None
    driver: Name | None = None
    scale: Number = 1.0
    counts_per_turn: Annotated[Whole, Field(gt=0, le=2**40)] | None = None

    @model_validator(mode="after")
    def _scale_is_usable(self) -> Self:
        if self.scale == 0:
            raise mistake("scale", "a scale of 0 reads nothing. Give the output units per count.")
        return self


class Calibration(Section):
    """Measured over nominal values of the board."""

    zero: Positive = 1.0
    pole: Positive = 1.0
    gain: Positive = 1.0

    def correct(self, network: Network) -> Network:
        zeros, poles = (z * self.zero for z in network.zeros), (p * self.pole for p in network.poles)
        return Network(tuple(zeros), tuple(poles), network.gain * self.gain)


class Board(Section):
    kind: Literal["fixed", "programmable", "ideal"] = "fixed"
    r1: Ohms | None = None
    c1: Farads | None = None
    r2: Ohms | None = None
    c2: Farads | None = None
    transfer: AnalogTransfer | None = None
    port: Name | None = None
    driver: Name | None = None
    wired: Literal["in", "bypass"] = "in"
    calibration: Calibration = Calibration()

    @model_validator(mode="after")
    def _is_described(self) -> Self:
        if self.transfer is not None and (self.r1 or self.r2):
            raise mistake("transfer", "describe the board by its parts or by a transfer function, not both.")
        needed = ["c1", "c2"] if self.kind == "programmable" and not self.driver else []
        if self.r1 or self.r2 or (self.kind == "fixed" and self.transfer is None):
            needed = ["r1", "c1", "r2", "c2"]
        for part in needed:
            if getattr(self, part) is None:
                raise mistake(
                    part, f'this is missing. This board needs {", ".join(needed)}, such as "100 kΩ", "0.1 µF".'
                )
        return self

    @property
    def network(self) -> Network | None:
        """What it is built as, or set to when an experiment asks for nothing else."""
        if self.transfer is not None:
            model = analog_model_of(self.transfer)
            return Network(model.zeros, model.poles, model.gain)
        if self.r1 and self.c1 and self.r2 and self.c2:
            return Network.from_parts(self.r1, self.c1, self.r2, self.c2)
        return None


class Rig(Section):
    """A whole rig file."""

    name: Name = "rig"
    description: str = ""
    plant: Plant
    daq: Daq = Daq()
    encoder: Encoder = Encoder()
    board: Board | None = None
    safety: RigSafety = RigSafety()
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for name in set(self.daq.inputs) & set(_OWN_CHANNELS):
            raise mistake(f"daq.inputs.{name}", "every run has a channel of this name. Call the input something else.")
        sensors = [ENCODER] * (self.encoder.kind != "none") + list(self.daq.inputs)
        if self.plant.sensor not in sensors:
            raise mistake(
                "plant.sensor",
                f'the rig has no "{self.plant.sensor}". Name the encoder or one of [daq.inputs]. '
                + suggest(self.plant.sensor, sensors),
            )
        if self.daq.watchdog and not self.daq.enable:
            raise mistake("daq.watchdog", 'the watchdog guards the enable line. Add enable = "port0/line0".')
        if not self.simulated:
            self._check_hardware()
        return self

    def _check_hardware(self) -> None:
        if "max_voltage" not in self.safety.model_fields_set:
            raise mistake("safety.max_voltage", "a real rig must say how many volts it may be driven with.")
        if self.board and self.board.kind == "ideal":
            raise mistake("board.kind", 'only a simulated rig has an ideal board. Use "fixed" or "programmable".')
        if self.board and self.board.kind == "programmable" and not self.board.port:
            raise mistake("board.port", "a programmable board needs its serial port. `hilbench devices` lists them.")
        if self.encoder.kind == "serial" and not self.encoder_port:
            raise mistake("encoder.port", "a serial encoder needs its port. `hilbench devices` lists them.")

    @property
    def simulated(self) -> bool:
        return self.backend == SIMULATED

    @property
    def backend(self) -> str:
        return self.daq.backend.strip().lower()

    @property
    def encoder_port(self) -> str | None:
        return self.encoder.port or (self.board.port if self.board else None)

    @property
    def sensors(self) -> dict[str, str]:
        """The name and unit of each value of a reading, in order."""
        units = {ENCODER: "" if self.encoder.scale != 1 else "count"} if self.encoder.kind != "none" else {}
        units |= {name: wired.unit for name, wired in self.daq.inputs.items()}
        if self.plant.output_unit or self.plant.sensor == ENCODER:
            units[self.plant.sensor] = self.plant.output_unit
        return units

    @property
    def wiring(self) -> Wiring:
        inputs = tuple(
            AnalogInput(
                name=name,
                channel=wired.channel,
                signal="output" if name == self.plant.sensor else wired.signal,
                scale=wired.scale,
                offset=wired.offset,
                unit=wired.unit,
                range_volts=wired.range,
                terminal=wired.terminal,
            )
            for name, wired in self.daq.inputs.items()
        )
        return Wiring(
            device=self.daq.device,
            server=self.daq.server,
            output=self.daq.output,
            inputs=inputs,
            counter=self.encoder.counter if self.encoder.kind == "counter" else None,
            units_per_count=self.encoder.scale,
            enable=self.daq.enable,
            watchdog_seconds=self.daq.watchdog,
            safe_volts=self.safety.safe_voltage,
            options=self.daq.options,
        )
