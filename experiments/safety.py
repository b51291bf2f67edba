"""The `[safety]` table. The rig sets it; an experiment or an override can only tighten it."""

from typing import Annotated, Self

from pydantic import Field

from experiments.errors import BadInput, place
from experiments.quantities import Positive, PositiveVolts, Seconds, Volts, Whole
from experiments.sections import Section


class Safety(Section):
    """Each is an upper bound on a magnitude. The drive is clipped to the first two; the others stop the run."""

    max_voltage: PositiveVolts | None = None
    max_slew: Positive | None = None
    max_position: Positive | None = None
    max_speed: Positive | None = None
    max_following_error: Positive | None = None
    max_saturation_time: Seconds | None = None
    max_missed_ticks: Annotated[Whole, Field(ge=0, le=2**53)] | None = None


class RigSafety(Safety):
    max_voltage: PositiveVolts = 10.0
    safe_voltage: Volts = 0.0
    watch_encoder: bool = True
    stall_voltage: PositiveVolts | None = None

    def tightened(self, other: Safety, source: str) -> Self:
        """These limits with `other`'s in their place, or a refusal if one of those is looser."""
        changes = {key: value for key, value in other if value is not None}
        for key, value in changes.items():
            own = getattr(self, key)
            if own is not None and value > own:
                raise BadInput(
                    f"{place(source, f'safety.{key}')}: {value:g} would loosen the rig's limit of {own:g}. "
                    "Only the rig file can raise it."
                )
        return self.model_copy(update=changes)
