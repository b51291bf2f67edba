"""The experiment file: what is played, by which law, and what the result must meet."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from experiments.controllers import Controller, Inversion
from experiments.holds import AnyHold, HoldChoice
from experiments.limits import Limit
from experiments.metrics import METRICS
from experiments.networks import BoardUse
from experiments.quantities import Interval, Whole
from experiments.safety import Safety
from experiments.sections import Name, Section, mistake
from experiments.signals import AnySignal
from experiments.simulation import Seed
from experiments.text import suggest
from experiments.trigger import Trigger

MAX_SAMPLES = 100_000_000
MAX_READINGS = 256

# The tables that each kind needs, and those that it may have besides.
_DRIVEN = {"disturbance", "board", "hold"}
_TABLES = {
    "open-loop": ({"reference"}, _DRIVEN),
    "feedforward": ({"reference"}, _DRIVEN | {"feedforward"}),
    "feedback": ({"reference", "controller"}, _DRIVEN),
    "combined": ({"reference", "controller"}, _DRIVEN | {"feedforward"}),
    "record": (set[str](), {"trigger", "board", "hold"}),
}


class Experiment(Section):
    """A whole experiment file."""

    name: Name = "experiment"
    description: str = ""
    kind: Literal["open-loop", "feedforward", "feedback", "combined", "record"]
    period: Annotated[Interval, Field(ge=1e-6, le=1000)]
    duration: Interval | None = None
    readings_per_period: Annotated[Whole, Field(ge=1, le=MAX_READINGS)] | None = None
    seed: Seed | None = None
    tags: Annotated[tuple[Name, ...], Field(max_length=100)] = ()
    notes: str = ""
    reference: AnySignal | None = None
    disturbance: AnySignal | None = None
    controller: Controller | None = None
    feedforward: Inversion | None = None
    board: BoardUse = BoardUse(mode="bypass")
    hold: AnyHold = HoldChoice()
    trigger: Trigger | None = None
    safety: Safety = Safety()
    limits: dict[str, Limit] = Field(default_factory=dict)

    @field_validator("board", mode="before")
    @classmethod
    def _board_in_a_word(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {"mode": "in" if value else "bypass"}
        return {"mode": value} if isinstance(value, str) else value

    @field_validator("tags", mode="before")
    @classmethod
    def _one_tag(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @field_validator("limits", mode="before")
    @classmethod
    def _limits_in_their_units(cls, limits: Any) -> Any:
        if not isinstance(limits, dict):
            return limits
        read = {}
        for metric, written in limits.items():
            if metric not in METRICS:
                raise mistake(metric, f"there is no such metric. {suggest(metric, METRICS)}")
            try:
                read[metric] = Limit.in_unit(written, METRICS[metric].unit)
            except ValueError as error:
                raise mistake(metric, str(error)) from None
        return read

    @model_validator(mode="after")
    def _tables_suit_the_kind(self) -> Self:
        needed, allowed = _TABLES[self.kind]
        for table in ("reference", "disturbance", "controller", "feedforward", "trigger"):
            if getattr(self, table) is None and table in needed:
                raise mistake(table, f'this table is missing, and kind = "{self.kind}" needs it.')
            if getattr(self, table) is not None and table not in needed | allowed:
                kinds = " or ".join(f'"{kind}"' for kind, (a, b) in _TABLES.items() if table in a | b)
                raise mistake(table, f'kind = "{self.kind}" has no use for this table. Remove it, or use {kinds}.')
        if self.limits and not self.drives:
            raise mistake("limits", "a recording has no prediction, and so no metrics to limit.")
        return self

    @model_validator(mode="after")
    def _length_is_sane(self) -> Self:
        if self.duration is None:
            if self.drives:
                raise mistake("duration", 'this is missing. Add it, as in duration = "1 s".')
        elif self.duration < self.period * (1 - 1e-9):
            raise mistake(
                "duration", f"{self.duration:g} s is less than one period, {self.period:g} s. Check the units."
            )
        elif self.duration / self.period > MAX_SAMPLES:
            raise mistake(
                "duration",
                f"this makes {self.duration / self.period:.3g} samples, and a run has at most {MAX_SAMPLES:,}. "
                "Shorten it, or lengthen the period.",
            )
        return self

    @property
    def drives(self) -> bool:
        return self.kind != "record"

    @property
    def samples(self) -> int | None:
        """How many control instants lie before the end; None for a recording that goes on until it is stopped."""
        return None if self.duration is None else math.ceil(self.duration / self.period * (1 - 1e-12) - 1e-9)
