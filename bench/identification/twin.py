"""The rig file of a simulated twin: the identified motor, in the rig that it was measured in."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import Table

from bench.formats.labels import tidy
from bench.identification.fitting import DIGITS, Identification
from bench.identification.measurement import Measurement
from experiments.encoder_watch import STALL_SHARE
from experiments.rig import Rig
from experiments.sections import Section
from sampled.identification import MotorFit

_COMMENT_COLUMN = 38
_TO_A_REAL_RIG = (
    "To use the model on the real rig, copy transfer (and delay, if there is one) from [plant] into that rig's file. "
    "Leave its other keys as they are."
)


def twin_text(found: Identification, name: str) -> str:
    plan = found.measured.plan
    tables = _carried_over(plan.rig) if plan else _from_recording(found.measured)
    delay = {"delay": _rounded(found.model.delay)} if found.model.delay else {}
    tables["plant"] = {"transfer": found.transfer, **delay, **tables["plant"]}
    tables["simulation"] = {"whole_counts": True} if found.measured.output_step else {}
    notes = {
        "plant": "what the bench believes: the linear part of the fit",
        "safety": "as on the rig that was measured" if plan else "no more than the recording shows",
        "simulation": "what the twin really is",
    }
    if isinstance(found.fit, MotorFit) and found.fit.pole.value >= 0:
        servo = {key: pair for key, pair in found.estimates.items() if key != "delay"}
        tables["simulation"]["servo"] = {key: _rounded(estimate.value) for key, (estimate, _) in servo.items()}
        notes |= {key: f"± {each.margin:.2g} {tidy(unit)}, at 95 %" for key, (each, unit) in servo.items()}
        # The guard would take a shaft that friction holds for a dead encoder.
        stuck = _rounded(2 * (found.fit.coulomb_volts.value + abs(found.fit.offset_volts.value)), 2)
        if "stall_voltage" not in tables["safety"] and stuck > STALL_SHARE * tables["safety"]["max_voltage"]:
            tables["safety"]["stall_voltage"], notes["stall_voltage"] = stuck, "added: twice what friction takes"
    description = f'A simulated twin of the plant of run {found.run.id}, "{tidy(found.run.name)}".'
    tables = {"name": tidy(name) or "twin", "description": description} | {k: t for k, t in tables.items() if t}
    Rig.read(tables, "the twin")
    paragraphs = [_TO_A_REAL_RIG, *(f"Warning: {warning}" for warning in found.warnings)]
    printable = ("".join(letter if letter.isprintable() else " " for letter in text) for text in paragraphs)
    heading = "".join(f"# {line}\n" for text in printable for line in textwrap.wrap(text, 116))
    document = tomlkit.document()
    for key, value in tables.items():
        document[key] = _table(key, value, notes) if isinstance(value, dict) else value
    return heading + tomlkit.dumps(document)


def _carried_over(rig: Rig) -> dict[str, Any]:
    """All that describes the rig, and nothing that names a device."""
    board = _given(rig.board, "port", "driver", "wired", "calibration") if rig.board else {}
    if rig.board:
        board["kind"] = "ideal" if rig.board.driver and rig.board.kind == "programmable" else rig.board.kind
    encoder = _given(rig.encoder, "kind", "counter", "port", "driver")
    inputs = {name: _given(wired) for name, wired in rig.daq.inputs.items()}
    return {
        "plant": _given(rig.plant, "transfer", "delay"),
        "daq": {"backend": "simulated", **({"inputs": inputs} if inputs else {})},
        "encoder": {"kind": "none"} if rig.encoder.kind == "none" else encoder,
        "board": board,
        "safety": {"max_voltage": rig.safety.max_voltage, **_given(rig.safety)},
    }


def _from_recording(measured: Measurement) -> dict[str, Any]:
    step = _rounded(measured.output_step, 7)
    peak = float(np.abs(measured.stored[np.isfinite(measured.stored)]).max())
    digit = 10 ** (math.floor(math.log10(peak)) - 1)
    return {
        "plant": {"output_unit": measured.output_unit[:40]} if measured.output_unit else {},
        "daq": {"backend": "simulated"},
        "encoder": {"scale": step} if step else {},
        "safety": {"max_voltage": _rounded(math.ceil(peak / digit - 1e-9) * digit)},
    }


def _given(section: Section, *left_out: str) -> dict[str, Any]:
    return section.model_dump(mode="json", exclude_defaults=True, exclude_none=True, exclude=set(left_out))


def _rounded(value: float, digits: int = DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def _table(name: str, keys: Mapping[str, Any], notes: Mapping[str, str]) -> Table:
    def annotate(item: Any, key: str, width: int) -> None:
        if key in notes:
            item.comment(notes[key])
            item.trivia.comment_ws = " " * max(_COMMENT_COLUMN - width, 1)

    table = tomlkit.table()
    annotate(table, name, len(name) + 2)
    for key, value in keys.items():
        # An input may be called anything, and takes none of the notes.
        inner = notes if key != "inputs" else {}
        item = _table(key, value, inner) if isinstance(value, dict) else tomlkit.item(value)
        if not isinstance(value, dict):
            annotate(item, key, len(f"{key} = {item.as_string()}"))
        table[key] = item
    return table
