"""CSV and TSV: one row of names, then numbers that read back to the same bits."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bench.formats.table import Table

# A spreadsheet set to another delimiter starts a new cell in the middle of ours, so those places count too.
_FORMULA_START = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""")


def write(path: Path, table: Table) -> None:
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    header = io.StringIO()
    csv.writer(header, delimiter=delimiter).writerow(_FORMULA_START.sub(r"\1'", name) for name, _ in table.columns)
    schema = pa.schema([(name, pa.float64()) for name, _ in table.columns])
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
    with path.open("wb") as file:
        file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
        with pyarrow.csv.CSVWriter(file, schema, write_options=options) as writer:
            for batch in table.batches():
                arrays = [pa.array(values, mask=np.isnan(values)) for values in batch]
                writer.write_batch(pa.record_batch(arrays, schema=schema))
