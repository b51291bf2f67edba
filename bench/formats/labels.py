"""What a column's heading says: its name, its unit, and whether it is the time."""

import re
import unicodedata
from fractions import Fraction

_TIME_UNITS = {
    Fraction(3600): "h hr hour hours",
    Fraction(60): "min mins minute minutes",
    Fraction(1): "s sec secs second seconds sek sekunden",
    Fraction(1, 10**3): "ms msec millis millisecond milliseconds",
    Fraction(1, 10**6): "us μs usec μsec micros microsecond microseconds",
    Fraction(1, 10**9): "ns nsec nanosecond nanoseconds",
}
_SECONDS = {word: seconds for seconds, words in _TIME_UNITS.items() for word in words.split()}

_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_BRACKETED = re.compile(r"(.*?)(?:\(([^()]*)\)|\[([^][]*)\])")
_TIME_WITH_UNIT = re.compile(r"(.+?)(?: in | ?[/,] ?|[_ .-]|(?<=[a-z])(?=[A-Z]))(\w+)")
_TIME = re.compile(
    r"(elapsed |relative |rel )?time( ?stamp)?|elapsed|zeit|temps|tiempo|tempo|tijd|время|時間|時刻|时间"
)
_PERHAPS_TIME = re.compile(r"t|tout|x value|x axis|date ?time|seconds?|secs?|millis|micros|ms")
_COMMENT = re.compile(r"(comment|note|remark|annotation)s?|kommentar|bemerkung(en)?")
_UNIT = re.compile(
    r"([kmunμc]?(v|a|m|n|nm|g|w|hz|rad)|volts?|amps?|amperes?|newtons?|deg(rees?)?|°[cf]?|rpm|rev|counts?|ticks?"
    r"|pulses?|%|-|db|sequence)([/*·]\S+)?|\(.*\)|\[.*\]"
)
_LONGEST_LABEL = 200


def folded(text: str) -> str:
    """The text without the differences that people do not mean: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def tidy(text: str) -> str:
    """A heading on one line, without invisible characters or the apostrophe that keeps it from being a formula."""
    text = " ".join(unicodedata.normalize("NFC", text[:_LONGEST_LABEL]).split())
    return re.sub(r"^'(?=[-=+@])", "", "".join(filter(str.isprintable, text)).translate(_BRACKETS))


def split_label(label: str) -> tuple[str, str]:
    """Name and unit from `Angle (deg)`, `Angle [deg]`, and for the time also `time_ms` or `t / ms`."""
    label = tidy(label)
    if (match := _BRACKETED.fullmatch(label)) and match[1].strip():
        return match[1].strip(), (match[2] or match[3] or "").strip()
    if (match := _TIME_WITH_UNIT.fullmatch(label)) and time_likeness(match[1], "") and seconds_in(match[2]):
        return match[1], match[2]
    return label, ""


def bare_unit(cell: str) -> str:
    cell = tidy(cell)
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell


def is_unit(cell: str) -> bool:
    return seconds_in(cell) is not None or _UNIT.fullmatch(folded(cell)) is not None


def is_comment(name: str) -> bool:
    return _COMMENT.fullmatch(folded(name)) is not None


def seconds_in(unit: str) -> Fraction | None:
    """The length of a unit of time, or None for any other unit."""
    return _SECONDS.get(folded(unit).rstrip("."))


def time_likeness(name: str, unit: str) -> int:
    """2 for a name that can only be the time, 1 for one such as `t` that usually is, and 0 for the rest."""
    words = re.sub(r"[_-]", " ", folded(name).rpartition(".")[2]).strip()
    if _TIME.fullmatch(words):
        return 2
    return int(_PERHAPS_TIME.fullmatch(words) is not None and (not unit or seconds_in(unit) is not None))
