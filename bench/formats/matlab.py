"""MATLAB .mat files, up to version 7."""

from pathlib import Path

import numpy as np
import scipy.io

from bench.formats import mat5
from bench.formats.recording import Contents, ReadOptions
from bench.formats.table import Table
from bench.formats.variables import descriptions, from_variables, whole_columns
from experiments.errors import BadInput

_MOST_ROWS = (2**31 - 256) // 8  # a variable must be under 2 GiB


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        match scipy.io.matlab.matfile_version(file)[0]:
            case 0:
                level_4 = scipy.io.loadmat(file)
                variables = {name: value for name, value in level_4.items() if isinstance(value, np.ndarray)}
            case 1:
                variables = dict(mat5.arrays(path.read_bytes()))
            case _:
                raise BadInput("it is a version 7.3 (HDF5) file. In MATLAB, save it again with the option -v7.")
    if not any(array.dtype.kind in "biufc" for array in variables.values()):
        raise BadInput("it has no numeric arrays. Tables and timeseries cannot be read: save their columns as vectors.")
    return from_variables(variables, options)


def write(path: Path, table: Table) -> None:
    """SciPy writes the file's header and texts. It needs an array whole, so the columns are appended here."""
    if table.rows > _MOST_ROWS:
        raise BadInput(f"a .mat file holds at most {_MOST_ROWS:,} rows. Export to .parquet or .tdms.")
    with path.open("wb") as file:
        scipy.io.savemat(file, descriptions(table))
        for name, chunks in whole_columns(table, path.parent):
            file.write(mat5.column_head(name, table.rows))
            file.writelines(chunks)
