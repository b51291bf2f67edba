"""From two files and their overrides to an order for the bench."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.files import Described, Document, load, parse_toml
from bench.signal_files import with_files_read
from experiments.errors import BadInput
from experiments.experiment import Experiment
from experiments.plan import Order
from experiments.rig import Rig
from experiments.setup import Options

Overrides = Mapping[str, Any]
"""Values by dotted key; None removes one. "rig." begins the rig's keys, and may be left out before its own tables."""

_RIG_TABLES = set(Rig.model_fields) - set(Experiment.model_fields)


def read_rig(described: Described) -> Rig:
    document = load(described, "rig")
    return Rig.read(document.tables, document.source)


def make_order(rig: Document, experiment: Document, overrides: Overrides, options: Options) -> Order:
    own, of_rig = {}, {}
    for key, value in overrides.items():
        if key.startswith("rig.safety."):
            own[key.removeprefix("rig.")] = value  # as the experiment's own limit, it can only tighten the rig's
        elif key.startswith("rig.") or key.partition(".")[0] in _RIG_TABLES:
            of_rig[key.removeprefix("rig.")] = value
        else:
            own[key] = str(Path(value).absolute()) if key.endswith(".path") and isinstance(value, str) else value
    experiment = with_files_read(_overridden(experiment, own))
    return Order(
        _overridden_rig(rig, of_rig),
        Experiment.read(experiment.tables, experiment.source),
        rig.source,
        experiment.source,
        options,
    )


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Each KEY=VALUE, with the value as in a file. Text needs no quotes, and an empty value removes the key."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise BadInput(f'--set "{setting[:80]}": write KEY=VALUE, as in --set reference.amplitude=100')
        overrides[key] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    with suppress(BadInput):
        if "\n" not in text and "#" not in text:
            return parse_toml(f"value = {text}", "")["value"]
    return text or None


def _overridden(document: Document, overrides: Overrides) -> Document:
    tables = copy.copy(document.tables)
    for key, value in overrides.items():
        *path, last = key.split(".")
        table = tables
        for name in path:
            inner = table.get(name)
            table[name] = dict(inner) if isinstance(inner, Mapping) else {}
            table = table[name]
        table[last] = value
        if value is None:
            del table[last]
    return replace(document, tables=tables, source=document.source + " (overridden)" * bool(overrides))


def _overridden_rig(document: Document, overrides: Overrides) -> Rig:
    rig = Rig.read(document.tables, document.source)
    if not overrides:
        return rig
    changed = _overridden(document, overrides)
    overridden = Rig.read(changed.tables, changed.source)
    if "safety" in overrides or not (rig.simulated and overridden.simulated):
        raise BadInput(
            f"rig.{next(iter(overrides))} cannot be overridden: a real rig's wiring and model, and any rig's [safety] "
            f"as a whole, stand behind its limits. Change {document.source} itself."
        )
    return overridden
