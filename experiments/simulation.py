"""The `[simulation]` table: where the simulated rig differs from the model. The prediction never reads it."""

import math
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from drivers.simulated import truth
from experiments.quantities import (
    Fraction,
    Henries,
    NonNegative,
    NonNegativeVolts,
    Number,
    Ohms,
    Positive,
    PositiveVolts,
    Seconds,
    Volts,
    Whole,
)
from experiments.sections import Section, mistake
from experiments.transfers import AnalogTransfer, analog_model_of

if TYPE_CHECKING:
    from experiments.rig import Rig

Bits = Annotated[Whole, Field(ge=1, le=32)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]


class Shaft(Section):
    stiffness: Positive
    load_inertia: Positive
    damping: NonNegative = 0.0


class Motor(Section):
    """A motor by its data sheet, in SI units."""

    resistance: Ohms
    inductance: Henries = 0.0
    torque_constant: Positive
    back_emf_constant: NonNegative | None = None
    inertia: Positive
    viscous_friction: NonNegative = 0.0
    coulomb_friction: NonNegative = 0.0
    stiction: NonNegative = 0.0
    load_torque: Number = 0.0
    load_start: Seconds = 0.0
    shaft: Shaft | None = None

    def plant(self, units_per_radian: float) -> truth.Motor:
        return truth.Motor(
            **self.model_dump(exclude={"back_emf_constant", "shaft"}),
            back_emf_constant=self.torque_constant if self.back_emf_constant is None else self.back_emf_constant,
            shaft=truth.Shaft(**self.shaft.model_dump()) if self.shaft else None,
            units_per_radian=units_per_radian,
        )


class Servo(Section):
    """A motor as it is identified: y'' = gain (u - coulomb_volts sign(y') - offset_volts) - pole y'."""

    gain: Number
    pole: NonNegative
    coulomb_volts: NonNegativeVolts = 0.0
    stiction_volts: NonNegativeVolts = 0.0
    offset_volts: Volts = 0.0

    def plant(self) -> truth.Motor:
        # With unit resistance, torque constant and inertia, a torque is a voltage.
        return truth.Motor(
            resistance=1.0,
            torque_constant=1.0,
            back_emf_constant=0.0,
            inertia=1.0,
            viscous_friction=self.pole,
            coulomb_friction=self.coulomb_volts,
            stiction=self.stiction_volts,
            load_torque=self.offset_volts,
            units_per_radian=self.gain,
        )


class Simulation(Section):
    transfer: AnalogTransfer | None = None
    motor: Motor | None = None
    servo: Servo | None = None
    delay: Seconds | None = None
    seed: Seed = 0
    dac_bits: Bits | None = None
    dac_range: tuple[Volts, Volts] | None = None
    dac_noise: NonNegativeVolts = 0.0
    dac_offset: Volts = 0.0
    adc_bits: Bits | None = None
    adc_range: tuple[Volts, Volts] | None = None
    adc_noise: NonNegativeVolts = 0.0
    adc_offset: Volts = 0.0
    whole_counts: bool = False
    encoder_noise: NonNegative = 0.0
    encoder_gain: Number = 1.0
    amplifier_gain: Number = 1.0
    amplifier_limit: PositiveVolts | None = None
    dead_zone: NonNegativeVolts = 0.0
    board_inverts: bool | None = None
    board_rails: PositiveVolts | None = None
    board_tolerance: Fraction = 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        plants = [key for key in ("transfer", "motor", "servo") if getattr(self, key) is not None]
        if len(plants) > 1:
            raise mistake(plants[1], f"the simulated plant is already given by {plants[0]}. Keep one of the two.")
        for key, span in (("dac_range", self.dac_range), ("adc_range", self.adc_range)):
            if span and span[0] >= span[1]:
                raise mistake(key, "give the lowest voltage first, as in [-10, 10].")
        return self


def truth_of(rig: "Rig", seed: int | None = None) -> truth.Truth:
    """The simulated rig: the model itself, but for what `[simulation]` says."""
    given = rig.simulation
    linear = rig.plant.model if given.transfer is None else analog_model_of(given.transfer)
    own_delay = 0.0 if given.transfer is None else linear.delay
    turn = rig.encoder.counts_per_turn
    plant: truth.LinearPlant | truth.Motor
    if given.motor:
        plant = given.motor.plant(turn * abs(rig.encoder.scale) / math.tau if turn else 1.0)
    else:
        plant = given.servo.plant() if given.servo else truth.LinearPlant(*linear.state_space())
    return truth.Truth(
        plant=plant,
        seed=given.seed if seed is None else seed,
        dac=_converter(given.dac_bits, given.dac_range, given.dac_noise, given.dac_offset),
        adc=_converter(given.adc_bits, given.adc_range, given.adc_noise, given.adc_offset),
        delay=(own_delay or rig.plant.model.delay) if given.delay is None else own_delay + given.delay,
        board_rails=given.board_rails or math.inf,
        board_tolerance=given.board_tolerance,
        board_inverts=given.board_inverts,
        neutral_volts=rig.safety.safe_voltage,
        amplifier_gain=given.amplifier_gain,
        amplifier_limit=given.amplifier_limit or math.inf,
        dead_zone=given.dead_zone,
        whole_counts=given.whole_counts,
        encoder_noise=given.encoder_noise,
        encoder_gain=given.encoder_gain,
    )


def _converter(bits: int | None, span: tuple[float, float] | None, noise: float, offset: float) -> truth.Converter:
    low, high = span or ((-10.0, 10.0) if bits else (-math.inf, math.inf))
    return truth.Converter(bits, low, high, noise, offset)
