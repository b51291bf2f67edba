"""Turn rows of cells into columns of numbers, a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from bench.formats import cells
from bench.formats.labels import is_comment, tidy
from bench.formats.limits import check_shape
from bench.formats.recording import Array, Column, Contents
from experiments.errors import BadInput

_BATCH_CELLS = 100_000
_MARK_NAMES = {".": "point", ",": "comma"}


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class _Gathered:
    """One column so far. Whether it holds numbers or text is known only at the end."""

    name: str
    unit: str
    parts: list[Array] = field(default_factory=list)
    numbers: int = 0
    texts: int = 0
    first_text: str = ""
    clock: cells.Clock | None = None


def read_columns(
    rows: Iterable[Row], headings: Sequence[tuple[str, str]], decimal: str | None, *, likely_point: bool = True
) -> Contents:
    """The numbers under these (name, unit) headings.

    Without `decimal`, the cells decide the mark. If all that they show is the like of 1.234, that is a decimal
    point where `likely_point`, and an error elsewhere.
    """
    check_shape(1, len(headings))
    gathered = [_Gathered(name, unit) for name, unit in headings]
    wanted = [index for index, column in enumerate(gathered) if not is_comment(column.name)]
    lines, count, remarks = [], 0, list[str]()
    for batch in _batches(rows, len(headings)):
        count += len(batch)
        check_shape(count, len(headings))
        at = [row.line for row in batch]
        lines.append(np.array(at, dtype=np.int64))
        table = list(zip_longest(*(row.cells for row in batch), fillvalue=""))
        table += [("",) * len(batch)] * (len(headings) - len(table))
        decimal = decimal or _decimal_mark([table[index] for index in wanted], at, likely_point)
        for index in wanted:
            _gather(gathered[index], table[index], at, decimal or ".", remarks)
    if not count:
        raise BadInput("it has no rows of numbers.")
    columns, left_out = _sorted_out(gathered, wanted)
    return Contents(columns, None, list(dict.fromkeys(remarks)), left_out, np.concatenate(lines))


def _batches(rows: Iterable[Row], width: int) -> Iterator[list[Row]]:
    trimmed = (row if len(row.cells) <= width else _trimmed(row, width) for row in rows)
    while batch := list(islice(trimmed, max(1, _BATCH_CELLS // max(width, 1)))):
        yield batch


def _trimmed(row: Row, width: int) -> Row:
    """Text beyond the last column is a comment. A number there means that the cells are not where they seem."""
    if next((kind for kind in map(cells.kind, row.cells[width:]) if kind != "empty"), None) == "number":
        raise BadInput(
            f"line {row.line} has more values than the table has columns ({width}). Check --delimiter, --decimal and "
            "--header-row; a decimal comma between commas needs quotes."
        )
    return Row(row.line, row.cells[:width])


def _decimal_mark(table: Sequence[Sequence[str]], lines: Sequence[int], likely_point: bool) -> str | None:
    """The mark that more cells need, or None if every cell reads the same with both."""
    marked = [column for column in table if any(mark in "".join(column) for mark in cells.DECIMAL_MARKS)]
    votes, doubtful = dict.fromkeys(cells.DECIMAL_MARKS, 0), None
    for line, *row in zip(lines, *marked, strict=True):
        for cell in row:
            point, comma = cells.number(cell, "."), cells.number(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif doubtful is None and point is not None and comma is not None and abs(point - comma) > 0:
                doubtful = line, cell.strip(), point, comma
        if max(votes.values()) > 100:
            break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful is None:
        return None
    line, cell, point, comma = doubtful
    if likely_point and "," not in cell:
        return "."
    raise BadInput(f'line {line}: "{cell}" could be {point:g} or {comma:g}. Give --decimal point or --decimal comma.')


def _gather(column: _Gathered, texts: Sequence[str], lines: Sequence[int], mark: str, remarks: list[str]) -> None:
    values = _plain_numbers(texts, mark)
    if values is None:
        values = np.array([_value(column, text, line, mark, remarks) for text, line in zip(texts, lines, strict=True)])
    column.numbers += int(np.count_nonzero(~np.isnan(values)))
    column.parts.append(values)


def _plain_numbers(texts: Sequence[str], mark: str) -> Array | None:
    """The quick way, for cells that are all empty or as a program writes them."""
    joined = "".join(texts)
    if "_" in joined or (mark == "," and "." in joined):  # float() would take 1_000, and 1.234 as a fraction
        return None
    with suppress(ValueError):
        return np.array([float(text.replace(mark, ".") or "nan") for text in texts])
    return None


def _value(column: _Gathered, text: str, line: int, mark: str, remarks: list[str]) -> float:
    other = cells.DECIMAL_MARKS.replace(mark, "")
    value = cells.number(text, mark)
    if value is not None:
        if other in text and not np.isnan(value) and not isinstance(text, cells.Exact):
            remarks.append(f'In "{column.name}", a {_MARK_NAMES[other]} was read as separating thousands.')
        return value
    if cells.number(text, other) is not None:
        raise BadInput(
            f'line {line}: "{text.strip()}" has a decimal {_MARK_NAMES[other]}, but the file is being read with a '
            f"decimal {_MARK_NAMES[mark]}. Use one mark throughout, or give --decimal {_MARK_NAMES[other]}."
        )
    if cells.is_clock(text) and (column.clock or not (column.numbers or column.texts)):
        column.clock = column.clock or cells.Clock()
        return column.clock.seconds(text, line) or 0.0
    column.texts += 1
    column.first_text = column.first_text or f'line {line} has "{tidy(text)[:40]}"'
    return float("nan")


def _sorted_out(gathered: Sequence[_Gathered], wanted: Sequence[int]) -> tuple[list[Column], dict[str, str]]:
    columns, left_out = [], {}
    for index in wanted:
        column = gathered[index]
        name = column.name or f"column {index + 1}"
        if column.texts > column.numbers:
            left_out[name] = f"it holds text ({column.first_text})"
        elif column.texts:
            raise BadInput(
                f'{column.first_text} in column "{name}", where a number belongs. Correct or empty that cell; if that '
                "line has the columns' names, give its number with --header-row."
            )
        elif column.name or column.numbers:
            columns.append(Column(name, "s" if column.clock else column.unit, np.concatenate(column.parts), index + 1))
        column.parts.clear()
    return columns, left_out
