"""How large a recording may be."""

from experiments.errors import BadInput

MAX_BYTES = 2 * 2**30
MAX_VALUES = 200_000_000
MAX_COLUMNS = 4096


def check_bytes(size: int, what: str = "it") -> None:
    if size > MAX_BYTES:
        raise BadInput(f"{what} has {size:,} bytes, and the limit is {MAX_BYTES:,}. Split the recording.")


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise BadInput(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Each signal must be a column.")
    if rows * columns > MAX_VALUES:
        raise BadInput(f"it has {rows * columns:,} values or more, and the limit is {MAX_VALUES:,}. Split it.")
