"""The cards that NI-DAQmx knows."""

from contextlib import closing
from typing import Any

from drivers.nidaq.connection import Connection
from drivers.nidaq.failures import explained
from drivers.nidaq.survey import Card, survey


def list_cards(server: str | None = None) -> list[dict[str, Any]]:
    """Describe each card in this computer, or on a gRPC device server, in plain values. It blocks, and moves nothing.

    With no NI driver, or no answer from the server, it raises a `DeviceError` that says what to do.
    """
    with explained("A card", server), closing(Connection(server)) as connection:
        return [_describe(survey(device)) for device in connection.system().devices]


def _describe(card: Card) -> dict[str, Any]:
    return {
        "name": card.name,
        "model": card.model,
        "serial": card.serial,
        "simulated": card.simulated,
        "outputs": list(card.outputs),
        "output_volts": list(card.output_range),
        "inputs": list(card.inputs),
        "counters": list(card.encoders),
        "lines": list(card.lines),
        "timings": [timing.value for timing in card.timings(with_counter=False)] if card.outputs else [],
    }
