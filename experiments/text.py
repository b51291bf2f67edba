"""Text as editors and spreadsheets save it, and names as people mistype them."""

import codecs
import re
from collections.abc import Iterable
from difflib import get_close_matches

from experiments.errors import BadInput

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """Decode by `encoding`, else by the byte-order mark, else as UTF-16 or UTF-8. Lines end in LF.

    Bytes that are not UTF-8 are read as Windows-1252: see `is_guesswork`.
    """
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise BadInput(f'"{encoding}" is not a text encoding. Try utf-8, utf-16 or cp1252.') from None
    except UnicodeError:
        if encoding:
            raise BadInput(f"The file is not whole {encoding} text. Save it again as UTF-8.") from None
        text = data.decode("utf-8", errors=_LEGACY)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def is_guesswork(data: bytes) -> bool:
    """Whether this looks like text in some other code page. Western words never have three accents in a row."""
    if _marked_encoding(data):
        return False
    return bool(re.search("[\udc80-\udcff]{3}|[\udc80-\udcff]{2}[^\0-\x7f]", data.decode("utf-8", "surrogateescape")))


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


_LEGACY = "hilbench-cp1252"
codecs.register_error(_LEGACY, _as_windows_1252)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of ASCII text.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def suggest(word: str, known: Iterable[str]) -> str:
    """The sentence that follows "there is no such name": the nearest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    word = word.lower()[:100]
    nearest = get_close_matches(word, names, n=1) or [name for name in names if len(word) > 3 and word in name]
    if nearest:
        return f'Did you mean "{names[nearest[0]]}"?'
    return f"Choose from: {', '.join(names.values())}." if names else "There are none."
