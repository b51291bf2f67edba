"""What an export is made from."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.formats.recording import Array

_BATCH_VALUES = 500_000


@dataclass(frozen=True)
class Table:
    """Columns of numbers, each with a (name, unit). `blocks()` yields all `rows` rows, in pieces of any size."""

    columns: tuple[tuple[str, str], ...]
    rows: int
    blocks: Callable[[], Iterator[Array]]
    metadata: dict[str, Any] = field(default_factory=dict)

    def batches(self) -> Iterator[Array]:
        """The rows again, in pieces of a few megabytes, each transposed so that a column is contiguous."""
        width, seen, filled = len(self.columns), 0, 0
        size = max(1, min(self.rows, _BATCH_VALUES // width))
        batch = np.empty((width, size), "<f8")
        for block in self.blocks():
            if block.ndim != 2 or block.shape[1] != width:
                raise ValueError(f"a block of shape {block.shape} does not fit a table of {width} columns")
            seen += len(block)
            while len(block):
                taken, block = block[: size - filled], block[size - filled :]
                batch[:, filled : filled + len(taken)] = taken.T
                filled += len(taken)
                if filled == size:
                    yield batch
                    batch, filled = np.empty_like(batch), 0
        if seen != self.rows:
            raise ValueError(f"a table of {self.rows} rows gave {seen}")
        if filled or not seen:
            yield batch[:, :filled]

    def metadata_json(self) -> str:
        return json.dumps(_plain(self.metadata), default=str)


def _plain(value: Any) -> Any:
    """Other tools' JSON parsers refuse NaN and Infinity, so those become null."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
