"""One simulated motor behind an emulated card and an emulated board."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Lock

from bench.files import Document
from bench.lab import emulated_rig
from bench.lab.control import Message, control_port
from drivers.emulators.card.server import PROFILES, CardEmulator
from drivers.emulators.serial_board import GROUNDED, BoardEmulator
from drivers.simulated.world import World
from experiments.devices import devices_of, opened
from experiments.errors import BadInput, blame
from experiments.rig import Rig
from experiments.simulation import truth_of
from experiments.text import suggest

_NO_ADDRESS = "-"


@dataclass(frozen=True)
class Emulation:
    """Where it all is. `port` is None for a rig with nothing on a serial line."""

    rig: Path
    profile: str
    model: str
    server: str
    port: str | None
    control: str


@contextmanager
def emulating(document: Document, out: Path, profile: str) -> Iterator[Emulation]:
    """Start the emulators on free ports, and write their rig file once the real drivers have opened them."""
    if profile not in PROFILES:
        raise BadInput(f'--profile: there is no "{profile}". {suggest(profile, PROFILES)}')
    emulated_rig.refuse_to_replace(out)
    tables = emulated_rig.rewired(document.tables, Rig.read(document.tables, document.source), PROFILES[profile])
    with ExitStack() as stack:
        with blame(document.source):
            card, board = _wire(
                Rig.read(emulated_rig.addressed(tables, _NO_ADDRESS, _NO_ADDRESS), document.source), profile
            )
            card.start()
            stack.callback(card.stop)
            if board:
                board.start()
                stack.callback(board.stop)
            tables = emulated_rig.addressed(tables, card.address, board.url if board else _NO_ADDRESS)
            asyncio.run(_open_once(Rig.read(tables, document.source)))
        control = stack.enter_context(control_port(partial(_answer, card, board)))
        emulated_rig.write(out, tables, profile, control)
        yield Emulation(out, profile, PROFILES[profile].model, card.address, board.url if board else None, control)


def _wire(rig: Rig, profile: str) -> tuple[CardEmulator, BoardEmulator | None]:
    world, lock, board = World(truth_of(rig)), Lock(), rig.board
    programmable = board is not None and board.kind == "programmable"
    if programmable:
        world.fit_board(GROUNDED)
    elif board and board.wired == "in":
        world.fit_board(board.network)
    card = CardEmulator(world, lock, rig.wiring, profile)
    if not programmable and rig.encoder.kind != "serial":
        return card, None
    c1, c2 = (farads or emulated_rig.USUAL_FARADS for farads in ((board.c1, board.c2) if board else (None, None)))
    return card, BoardEmulator(world, lock, card.catch_up, c1=c1, c2=c2, units_per_count=rig.encoder.scale)


async def _open_once(rig: Rig) -> None:
    """This also finds wiring that the card does not have."""
    async with opened(devices_of(rig)):
        pass


def _answer(card: CardEmulator, board: BoardEmulator | None, request: Message) -> Message:
    match request:
        case {"command": "probe"}:
            return card.probe()
        case {"command": "inject", "device": "card" | "board" as device, "fault": str(fault)}:
            emulator, options = card if device == "card" else board, request.get("options", {})
            if emulator is None:
                raise ValueError("This rig has nothing on a serial line.")
            if not isinstance(options, Mapping) or "fault" in options or "self" in options:
                raise ValueError('The options are an object, such as {"seconds": 2}.')
            emulator.inject(fault, **options)
            return {"injected": fault}
    raise ValueError('The command is "probe", or "inject" with a "device" (card or board), a "fault" and "options".')
