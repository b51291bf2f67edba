"""A database of each released format opens whole, and its runs mean what they meant."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bench import Bench
from db.versioning import REVISIONS

KEPT = sorted(Path(__file__).parent.glob("format-*.sqlite"))


def same(actual, expected):
    np.testing.assert_allclose(np.array(actual, dtype=float), np.array(expected, dtype=float), rtol=1e-9, atol=1e-9)


def test_every_format_is_kept():
    assert [path.stem for path in KEPT] == [f"format-{revision}" for revision in REVISIONS]


@pytest.mark.parametrize("kept", KEPT, ids=lambda path: path.stem)
def test_its_runs_are_read_compared_and_repeated_as_they_were(kept, folder, cli):
    shutil.copy(kept, "hilbench.sqlite")
    meanings = json.loads(kept.with_suffix(".json").read_text(encoding="utf-8"))
    with Bench.open() as lab:
        assert len(lab.runs()) == len(meanings)
        for meaning in meanings:
            then = meaning["run"]
            run = lab.get(then["id"])
            assert {key: run.as_dict()[key] for key in then} == then
            signals = run.signals(between=True)
            for name, values in meaning["signals"].items():
                same(signals[name], values)
            again = [cli("show", run.id, "--recompute", "--json").json]
            if then["timing"].get("mode") == "virtual":
                again.append(lab.rerun_blocking(run.id).as_dict())
            for result in again:
                assert (result["status"], result["verdict"]) == (then["status"], then["verdict"])
                same([result["metrics"][name] for name in then["metrics"]], list(then["metrics"].values()))
