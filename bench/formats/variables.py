"""What .mat and .npz files share: named arrays of any shape, where each of ours is one whole column."""

import json
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bench.formats.labels import folded, split_label, tidy, time_likeness
from bench.formats.limits import MAX_COLUMNS, check_shape
from bench.formats.recording import Column, Contents, ReadOptions, choose_part, even_time
from bench.formats.table import Table

_PERIOD_NAMES = ("period", "dt", "ts", "tinterval")
_RESERVED = (
    "columns metadata units "  # ours; the rest are MATLAB's keywords
    "break case catch classdef continue else elseif end for function global if otherwise parfor persistent return "
    "spmd switch try while"
)
_CHUNK_BYTES = 1 << 22


def variable_names(table: Table) -> list[str]:
    """A name for each column that MATLAB, Python and a zip archive all accept."""
    taken, names = set(_RESERVED.split()), []
    for name, _ in table.columns:
        stem = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:50]
        variable = stem = stem if stem[:1].isalpha() else f"x{stem}"
        count = 1
        while variable in taken:
            count += 1
            variable = f"{stem}_{count}"
        taken.add(variable)
        names.append(variable)
    return names


def descriptions(table: Table) -> dict[str, str]:
    """The two JSON texts that go beside the columns."""
    pairs = zip(variable_names(table), table.columns, strict=True)
    columns = {variable: {"name": name, "unit": unit} for variable, (name, unit) in pairs}
    return {"columns": json.dumps(columns), "metadata": table.metadata_json()}


def whole_columns(table: Table, folder: Path) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each column's variable name and bytes. The rows are turned into columns in a scratch file, not in memory."""
    size = 8 * table.rows
    with tempfile.TemporaryFile(dir=folder) as scratch:
        done = 0
        for batch in table.batches():
            for index, values in enumerate(batch):
                scratch.seek(index * size + done)
                scratch.write(values.tobytes())
            done += 8 * batch.shape[1]
        for index, name in enumerate(variable_names(table)):
            yield name, _chunks(scratch, index * size, size)


def _chunks(file: IO[bytes], start: int, size: int) -> Iterator[bytes]:
    file.seek(start)
    for done in range(0, size, _CHUNK_BYTES):
        yield file.read(min(_CHUNK_BYTES, size - done))


def from_variables(variables: Mapping[str, NDArray[Any]], options: ReadOptions) -> Contents:
    """The vectors of one length, and the columns of matrices of that length."""
    described = _described(variables)
    by_length: dict[int, list[Column]] = {}
    scalars, left_out = {}, {}
    for variable, array in variables.items():
        name, unit = described.get(variable) or split_label(variable)
        if array.dtype.kind not in "biuf" or array.squeeze().ndim > 2:
            if array.dtype.kind in "biufc":
                left_out[name] = "it is complex" if array.dtype.kind == "c" else "it has more than two dimensions"
        elif array.size == 1 and variable not in described:
            scalars[name] = float(array.item())
        elif array.size:
            columns = _columns(name, unit, array)
            by_length.setdefault(len(columns[0].values), []).extend(columns)
    groups = [by_length[length] for length in sorted(by_length, reverse=True)]
    chosen = _choose(groups, options)
    rows = len(chosen[0].values)
    check_shape(rows, len(chosen))
    for column in (column for group in groups if group is not chosen for column in group[:10]):
        left_out[column.name] = f"it has {len(column.values)} values, not {rows}"
    numbered = [replace(column, number=number) for number, column in enumerate(chosen, 1)]
    return _with_stated_period(Contents(numbered, left_out=left_out), scalars, options)


def _described(variables: Mapping[str, NDArray[Any]]) -> dict[str, tuple[str, str]]:
    """The names and units that one of our own exports lists. Another tool's `columns` may be anything."""
    with suppress(KeyError, ValueError, TypeError, AttributeError):
        listed = json.loads(variables["columns"].item())
        return {variable: (tidy(entry["name"]), tidy(entry["unit"])) for variable, entry in listed.items()}
    return {}


def _columns(name: str, unit: str, array: NDArray[Any]) -> list[Column]:
    matrix = np.atleast_2d(array.squeeze())
    if matrix.shape[0] > matrix.shape[1]:
        matrix = matrix.T
    check_shape(matrix.shape[1], min(len(matrix), MAX_COLUMNS + 1))
    names = [name] if len(matrix) == 1 else [f"{name} {number}" for number in range(1, len(matrix) + 1)]
    return [Column(name, unit, np.array(values, np.float64)) for name, values in zip(names, matrix, strict=True)]


def _choose(groups: list[list[Column]], options: ReadOptions) -> list[Column]:
    """The group with the variable that was named, else the one with a time, else the longest."""
    for wanted in (options.group, options.time):
        for group in groups:
            if wanted is not None and folded(str(wanted)) in (folded(column.name) for column in group):
                return group
    if options.group is None:
        timed = [group for group in groups if any(time_likeness(column.name, column.unit) for column in group)]
        groups = timed or groups[:1]
    return groups[choose_part([group[0].name for group in groups], options.group, "--group")]


def _with_stated_period(contents: Contents, scalars: Mapping[str, float], options: ReadOptions) -> Contents:
    stated = {name: value for name, value in scalars.items() if folded(name).rpartition(".")[2] in _PERIOD_NAMES}
    timed = any(time_likeness(column.name, column.unit) for column in contents.columns)
    if timed or options.time is not None or options.period or len(stated) != 1:
        return contents
    ((name, period),) = stated.items()
    remark = f'"{name}" = {period:g} was taken as the period in seconds. If it is not, give --period.'
    return replace(contents, time=even_time(len(contents.columns[0].values), period), remarks=[remark])
