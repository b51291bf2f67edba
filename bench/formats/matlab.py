"""MATLAB .mat files, up to version 7."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from bench.formats.recording import Contents, ReadOptions
from bench.formats.table import Table
from bench.formats.variables import descriptions, from_variables, whole_columns
from experiments.errors import BadInput

# Numbers from MathWorks' "MAT-File Format", level 5.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX = 1, 5, 6, 9, 14
_DOUBLE_CLASS = 6
_MOST_ROWS = (2**31 - 256) // 8


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            raise BadInput("it is a version 7.3 (HDF5) file. In MATLAB, save it again with the option -v7.")
        loaded = scipy.io.loadmat(file)
    variables = dict(leaf for name, value in loaded.items() if name[:2] != "__" for leaf in _leaves(name, value))
    if not any(array.dtype.kind in "biufc" for array in variables.values()):
        raise BadInput("it has no numeric arrays. Tables and timeseries cannot be read: save their columns as vectors.")
    return from_variables(variables, options)


def _leaves(name: str, value: object) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays in a variable, named as MATLAB would reach them: `log.signals(2).values`."""
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        return
    if not value.dtype.names and value.dtype.kind != "O":
        yield name, value
        return
    for number, item in enumerate(value.ravel(order="F"), 1):
        if value.dtype.names:
            for key in value.dtype.names:
                yield from _leaves(f"{name}.{key}" if value.size == 1 else f"{name}({number}).{key}", item[key])
        else:
            yield from _leaves(f"{name}{{{number}}}", item)


def write(path: Path, table: Table) -> None:
    """SciPy writes the file's header and texts. It needs an array whole, so the columns are appended here."""
    if table.rows > _MOST_ROWS:
        raise BadInput(f"a .mat file holds at most {_MOST_ROWS:,} rows. Export to .parquet or .tdms.")
    with path.open("wb") as file:
        scipy.io.savemat(file, descriptions(table))
        for name, chunks in whole_columns(table, path.parent):
            head = (
                _element(_UINT32, struct.pack("=II", _DOUBLE_CLASS, 0))
                + _element(_INT32, struct.pack("=ii", table.rows, 1))
                + _element(_INT8, name.encode("ascii"))
                + struct.pack("=II", _DOUBLE, 8 * table.rows)
            )
            file.write(struct.pack("=II", _MATRIX, len(head) + 8 * table.rows) + head)
            file.writelines(chunks)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
