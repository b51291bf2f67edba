"""Apache Parquet."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bench.formats.limits import check_shape
from bench.formats.recording import Contents, ReadOptions
from bench.formats.table import Table
from bench.formats.typed import from_arrays


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file, pq.ParquetFile(file) as parquet:
        check_shape(parquet.metadata.num_rows, parquet.metadata.num_columns)
        table = parquet.read(use_threads=False)
    arrays = []
    for field, column in zip(table.schema, table.columns, strict=True):
        unit = (field.metadata or {}).get(b"unit")
        as_float = pa.types.is_decimal(field.type) or pa.types.is_boolean(field.type)
        values = (column.cast(pa.float64()) if as_float else column).to_numpy()
        arrays.append((field.name, None if unit is None else unit.decode(errors="replace"), values))
    return from_arrays(arrays)


def write(path: Path, table: Table) -> None:
    fields = [pa.field(name, pa.float64(), metadata={"unit": unit}) for name, unit in table.columns]
    schema = pa.schema(fields, metadata={"hilbench": table.metadata_json()})
    with path.open("wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for batch in table.batches():
            writer.write_batch(pa.record_batch(list(batch), schema=schema))
