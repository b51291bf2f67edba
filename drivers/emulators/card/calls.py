"""What the handlers of NI's gRPC calls have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nidaqmx.error_codes import DAQmxErrors

from drivers.emulators.card.card import Card
from drivers.emulators.card.tasks import Refusal, Task

Request = Any  # a protobuf message
Reply = dict[str, Any]  # the fields of one


@dataclass(frozen=True)
class Pending:
    """A call cannot be answered before `until`. If it runs out of time, it fails with `timeout_code`."""

    until: float
    timeout_code: int


Handler = Callable[[Card, Request], Reply | Pending]


def task_of(card: Card, request: Request) -> Task:
    if request.task.name not in card.tasks:
        raise Refusal(DAQmxErrors.INVALID_TASK)
    if not card.plugged:
        raise Refusal(DAQmxErrors.DEV_CANNOT_BE_ACCESSED)
    return card.tasks[request.task.name]
