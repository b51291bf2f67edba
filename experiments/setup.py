"""What only the open devices can say of a run. It is stored, so that the prediction can be made again."""

from dataclasses import asdict, dataclass
from typing import Any

from drivers.protocols import Network, Schedule, Timing


@dataclass(frozen=True)
class Options:
    """How a run is started."""

    realtime: bool = False  # a simulated rig keeps the host's time, as a real one always does
    force: bool = False  # a simulated rig runs a plan that would be refused


@dataclass(frozen=True)
class Setup:
    """The schedule as the card keeps it, the board as it reads back, and the drive that the card can give."""

    options: Options
    schedule: Schedule
    network: Network | None
    min_drive: float
    max_drive: float

    def stored(self) -> dict[str, Any]:
        data = asdict(self)
        if self.network:
            for roots in ("zeros", "poles"):
                data["network"][roots] = [[root.real, root.imag] for root in data["network"][roots]]
        return data

    @classmethod
    def restore(cls, data: dict[str, Any]) -> "Setup":
        network = None
        if written := data["network"]:
            zeros, poles = (tuple(complex(*root) for root in written[roots]) for roots in ("zeros", "poles"))
            network = Network(zeros, poles, written["gain"])
        schedule = Schedule(**{**data["schedule"], "timing": Timing(data["schedule"]["timing"])})
        return cls(Options(**data["options"]), schedule, network, data["min_drive"], data["max_drive"])
