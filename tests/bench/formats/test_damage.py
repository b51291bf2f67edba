"""A damaged file of any format is read, or refused with BadInput. HILBENCH_FUZZ_ROUNDS makes the run longer."""

import os
import random
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
import scipy.io

from bench.formats.writing import SUFFIXES, Table, write_table
from experiments.errors import BadInput
from tests.bench.formats.examples import lvm_text

ROUNDS = int(os.environ.get("HILBENCH_FUZZ_ROUNDS", "100"))
MATRIX = np.arange(12.0).reshape(6, 2) / 4
PIECES = [
    *(bytes([byte]) for byte in b'\0\xff\n\r\t,;."#-e( 019'),
    *(b"nan", b"inf", b"1e999", b"12:00:00", b"time", b"X_Value", b"***End_of_Header***", b"\xff\xff\xff\x7f"),
]
OPTIONS = [{}] * 8 + [{"time": 1}, {"period": 0.1}, {"header_row": 0}, {"header_row": 2}, {"delimiter": "space"}]


def sample(path):
    if path.suffix == ".lvm":
        return lvm_text([MATRIX, MATRIX], x_columns=path.stem, restart=True).encode()
    if path.suffix == ".txt":
        return b"Sample Interval;0,1\n\nTime (ms);y;Note\nms;V;\n0;1,5;a\n1;2,5;\n2;3;\nTotal;7\n"
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [["t", "y"], *MATRIX.tolist()]:
            book.active.append(row)
        book.save(path)
    elif path.name == "nested.mat":
        scipy.io.savemat(path, {"s": {"t": MATRIX[:, 0], "c": np.array([MATRIX, "text"], object)}, "z": 1j * MATRIX})
    else:
        write_table(path, Table((("time", "s"), ("y", "V")), len(MATRIX), lambda: iter([MATRIX])))
    return path.read_bytes()


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 6])):
        at, piece = chance.randrange(len(data) + 1), chance.choice([*PIECES, *[chance.randbytes(1)] * 10])
        length = chance.choice([len(piece)] * 5 + [0, 0, 7, 30, len(data)])
        data[at : at + length] = piece
    return bytes(data)


@pytest.mark.parametrize(
    "name", ["No.lvm", "Multi.lvm", "a.txt", "a.xlsx", "nested.mat", *(f"a{suffix}" for suffix in SUFFIXES)]
)
def test_damage_gives_only_clean_errors(read_text, tmp_path, name):
    data, chance = sample(tmp_path / name), random.Random(name)
    assert read_text(data, name).columns
    for _ in range(ROUNDS):
        with suppress(BadInput):
            recording = read_text(damaged(data, chance), name, **chance.choice(OPTIONS))
            (length,) = {len(column.values) for column in recording.columns}
            assert recording.time is None or (len(recording.time) == length and np.all(np.diff(recording.time) > 0))
