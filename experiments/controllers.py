"""The `[controller]` and `[feedforward]` tables, and the digital filters that they come to."""

from dataclasses import dataclass
from math import log
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from experiments.quantities import (
    AngularFrequency,
    Fraction,
    Interval,
    NonNegative,
    Number,
    Positive,
    PositiveVolts,
    Whole,
    quantity,
)
from experiments.sections import Section, mistake
from experiments.transfers import Transfer, model_of
from sampled.compensation import compensate_zoh
from sampled.digitizing import digitize
from sampled.errors import ModelError
from sampled.extended_window import window_output
from sampled.feedforward import Feedforward, invert, zero_phase_tracking
from sampled.holds import MAX_STEPS, Hold
from sampled.katz import digitize_katz
from sampled.matched_pole import best_shift, design_matched_pole
from sampled.models import Continuous, Discrete


def _number_or_best(value: object) -> object:
    return "best" if str(value).strip().lower() == "best" else quantity(value)


NumberOrBest = Annotated[float | Literal["best"], BeforeValidator(_number_or_best)]
Steps = Annotated[Whole, Field(ge=1, le=MAX_STEPS)]


@dataclass(frozen=True)
class DigitalController:
    """D(z). An extended-window design is all in its `hold`, behind a D(z) of 1."""

    filter: Discrete
    hold: Hold | None = None
    remarks: tuple[str, ...] = ()


class Compensation(Section):
    """Raviv and Djaja's compensation of the hold. Without `epsilon`, the smallest that gives the margins is found."""

    epsilon: Fraction | None = None
    phase_margin: NonNegative | None = None
    gain_margin: NonNegative | None = None


class Window(Section):
    """Braileanu's extended-window design."""

    length: Annotated[Whole, Field(ge=0, le=60)] | None = None
    knots: Annotated[tuple[Number, ...], Field(max_length=31)] | None = None
    band: Positive = 0.6
    shift: NumberOrBest = 0.0
    shift_range: tuple[Number, Number] = (-1.0, 1.0)
    output: Literal["synchronous", "predicted", "polynomial"] = "predicted"
    steps: Steps = 8
    latency: NonNegative = 0.0

    def hold(self, analog: Continuous, period: float) -> Hold:
        if self.shift == "best":
            design = best_shift(
                analog, period, within=self.shift_range, length=self.length, knots=self.knots, band=self.band
            )
        else:
            design = design_matched_pole(
                analog, period, shift=self.shift, length=self.length, knots=self.knots, band=self.band
            )
        return window_output(analog, design, self.output, steps=self.steps, latency=self.latency)


class Controller(Section):
    """A transfer function in s or z, or a PID, on reference minus output."""

    transfer: Transfer | None = None
    kp: Number | None = None
    ki: Number | None = None
    kd: Number | None = None
    derivative_filter: Interval | None = None
    digitize: Literal[
        "tustin", "matched", "forward-euler", "backward-euler", "zoh", "foh", "katz", "extended-window"
    ] = "tustin"
    prewarp: AngularFrequency | None = None
    limit: PositiveVolts | None = None
    anti_windup: bool = True
    tracking_time: Interval | None = None
    compensation: Compensation | None = None
    window: Window | None = None

    @model_validator(mode="after")
    def _is_one_controller(self) -> Self:
        if (self.transfer is not None) == any((self.kp, self.ki, self.kd)):
            raise mistake("transfer", "give either a transfer function, or PID gains (kp, ki, kd) that are not all 0.")
        if self.prewarp and self.digitize != "tustin":
            raise mistake("prewarp", 'this goes with digitize = "tustin" only.')
        if self.window and self.digitize != "extended-window":
            raise mistake("window", 'this goes with digitize = "extended-window" only.')
        if self.compensation and self.digitize == "extended-window":
            raise mistake(
                "compensation", 'the extended window makes up for the hold itself, with output = "predicted".'
            )
        return self

    def model(self, period: float) -> Continuous | Discrete:
        """The controller as it was written, before digitizing."""
        if self.transfer is not None:
            return model_of(self.transfer, period)
        kp, ki, kd = self.kp or 0.0, self.ki or 0.0, self.kd or 0.0
        # The usual filter is a tenth of the derivative time. One much faster than the period would ring.
        lag = self.derivative_filter or max(abs(kd / kp) / 10 if kp else 0.0, period / 2)
        terms = [Continuous((), (), kp), Continuous((), (0,), ki), Continuous((0,), (-1 / lag,), kd / lag)]
        first, *others = (term for term in terms if term.gain)
        return sum(others, first)

    def digital(self, plant: Continuous, period: float) -> DigitalController:
        model = self.model(period)
        analog = model if isinstance(model, Continuous) else None
        if isinstance(model, Discrete):
            if self.digitize != "tustin" or self.prewarp:
                raise ModelError("this controller is in z already. Leave out digitize and prewarp, or write it in s.")
            plain = model
        elif self.digitize == "extended-window":
            return DigitalController(Discrete((), (), 1.0, period), (self.window or Window()).hold(model, period))
        elif self.digitize == "katz":
            plain = digitize_katz(model, period)
        else:
            plain = digitize(model, period, self.digitize, prewarp=self.prewarp)
        if self.compensation is None:
            return DigitalController(plain)
        wanted = self.compensation
        result = compensate_zoh(
            plant,
            plain,
            analog=analog,
            epsilon=wanted.epsilon,
            phase_margin_deg=wanted.phase_margin,
            gain_margin_db=wanted.gain_margin,
        )
        return DigitalController(
            result.controller, remarks=(f"The hold is compensated with ε = {result.epsilon:.4g}.",)
        )

    def unwinding_time(self, digital: Discrete) -> float | None:
        """The anti-windup's time constant. By default it is that of the slowest zero, which for a PI is kp/ki."""
        if not self.anti_windup:
            return None
        slowest = max((abs(zero) for zero in digital.zeros if 0 < abs(zero) < 1), default=None)
        return self.tracking_time or (digital.period / -log(slowest) if slowest else digital.period)


class Inversion(Section):
    """M(z) H(z)^-1, with the delay that makes it proper. Without a `model` it is deadbeat."""

    model: Transfer | None = None
    method: Literal["exact", "zero-phase"] = "exact"
    radius: Annotated[Positive, Field(le=1)] = 1.0

    def design(self, plant: Discrete) -> Feedforward:
        wanted = None if self.model is None else model_of(self.model, plant.period)
        if isinstance(wanted, Continuous):
            wanted = digitize(wanted, plant.period, "zoh")
        if wanted is not None and not wanted.is_stable:
            raise ModelError("the model is unstable. It is the response that you want, so give it stable poles.")
        return (
            invert(plant, wanted) if self.method == "exact" else zero_phase_tracking(plant, wanted, radius=self.radius)
        )
