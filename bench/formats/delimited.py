"""CSV, TSV and their kin."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from bench.formats import cells
from bench.formats.columns import Row
from bench.formats.labels import folded
from bench.formats.layout import HEAD_ROWS, read_table
from bench.formats.recording import Contents, ReadOptions
from experiments.errors import BadInput

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}  # a tie goes to the earlier
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*?[\r\n]', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S))?)')  # "Time (ms)" is one heading
_DIGIT = re.compile(r"\d")


def read_delimited(text: str, options: ReadOptions) -> Contents:
    hint = _EXCEL_HINT.match(text)
    delimiter = named_delimiter(options.delimiter) or (hint[1] if hint else _guess_delimiter(text, options))
    rows = islice(_rows(text, delimiter), 1 if hint else 0, None)
    # Semicolons are the sign of a country where 1.234 may well be a thousand and more.
    return read_table(rows, header_row=options.header_row, decimal=options.decimal, likely_point=delimiter != ";")


def named_delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    delimiter = "\t" if given == r"\t" else _DELIMITERS.get(folded(given), given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise BadInput(f'--delimiter is "{given}". Give one character, or one of {", ".join(_DELIMITERS)}.')
    return delimiter


def lines(text: str) -> Iterator[str]:
    """Line by line, without a second copy of the whole text."""
    return (match[0] for match in _LINE.finditer(text))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines(text), 1):
            joined = re.sub(r"^\s*([#%]+)\s+", r"\1", line)
            yield Row(number, [quoted or bare for quoted, bare in _WORD.findall(joined)])
        return
    ended = False

    def feed() -> Iterator[str]:
        nonlocal ended
        yield from lines(text)
        ended = True

    reader, number = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if ended:  # the reader ran out of lines inside a quote, which has swallowed them all
                raise BadInput(f"line {number} opens a quote that is never closed. Close it or remove it.")
            yield Row(number, row)
            number = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(f"line {number} cannot be split into cells ({error}). Is a quote left open?") from None


def _guess_delimiter(text: str, options: ReadOptions) -> str:
    """The delimiter that leaves the most digits in cells that are numbers."""
    head = [line[:20_000] for line in islice(lines(text), HEAD_ROWS)]
    sample = [line for line in head if _DIGIT.search(line)][-60:]
    scores = {delimiter: _digits_in_numbers(sample, delimiter) for delimiter in _DELIMITERS.values()}
    best = max(scores, key=scores.__getitem__)
    if any(best in line for line in sample[-3:] if best != ","):
        return best
    if best == "," and not _is_one_column(sample):
        return best
    return _one_column_or_two(head, sample, options)


def _digits_in_numbers(sample: Sequence[str], delimiter: str) -> int:
    count = 0
    for line in sample:
        row = line.split() if delimiter == " " else next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter), [])
        numbers = [cell for cell in row if cells.kind(cell) == "number"]
        if delimiter != " " or not any(cells.kind(cell) == "text" for cell in row):  # prose has spaces too
            count += len(_DIGIT.findall("".join(numbers)))
    return count


def _is_one_column(sample: Sequence[str]) -> bool:
    return all(cells.kind(line) == "number" for line in sample[len(sample) // 2 :])


def _one_column_or_two(head: Sequence[str], sample: Sequence[str], options: ReadOptions) -> str:
    """Lines such as 1,5 are two whole numbers, or one number with a decimal comma."""
    numbers = [line for line in sample if cells.kind(line) == "number"]
    split = [line for line in numbers if "," in line]
    if not split:
        return "," if any("," in line for line in head) else "\t"
    if options.decimal:
        return "\t" if options.decimal == "," else ","
    first = next(index for index, line in enumerate(head) if cells.kind(line) == "number")
    above = [line for line in head[:first] if line.strip()]
    if above:
        return "," if "," in re.sub(r'"[^"]*"', "", above[-1]) else "\t"
    if len(split) < len(numbers):
        return "\t"
    if any("." in line for line in split):
        return ","
    raise BadInput(
        f'line {first + 1}: "{split[0].strip()}" could be two columns, or one with a decimal comma. '
        "Give --delimiter comma or --decimal comma."
    )
