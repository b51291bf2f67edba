"""Framing of the serial line, for both of its ends.

A frame is a start mark, words with a space between them, `*`, the CRC-32 of mark and words in hex, and a line feed.
"""

from binascii import crc32

# The two directions have different marks, so a port that echoes is never taken for a board.
REQUEST = b"$"
REPLY = b"!"
LONGEST_FRAME = 96


def frame(mark: bytes, words: list[str]) -> bytes:
    body = mark + " ".join(words).encode()
    return body + _seal(body) + b"\n"


def _seal(body: bytes) -> bytes:
    return f"*{crc32(body):08x}".encode()


class FrameReader:
    """Finds frames in a stream of bytes. Each start mark begins anew, so noise never spoils the frame after it."""

    def __init__(self, mark: bytes) -> None:
        self._mark = mark
        self.unfinished = b""

    def feed(self, data: bytes) -> list[list[str] | None]:
        """The words of each frame that `data` completes, or None for a damaged one."""
        lines = [self._from_last_mark(line) for line in (self.unfinished + data).split(b"\n")]
        self.unfinished = lines.pop()
        return [_words(line) for line in lines if line]

    def _from_last_mark(self, line: bytes) -> bytes:
        start = line.rfind(self._mark)
        return line[start : start + LONGEST_FRAME] if start >= 0 else b""


def _words(line: bytes) -> list[str] | None:
    if len(line) >= LONGEST_FRAME:
        return None
    line = line.rstrip(b"\r")
    body = line[:-9]
    if not body or line[-9:] != _seal(body) or min(body) < 0x20 or max(body) > 0x7E:
        return None
    return body[1:].decode().split(" ")
