"""The manual stays in step with the code."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import pytest
import typer

import sampled
from bench.cli import app
from bench.signal_files import SignalFile
from experiments import controllers, experiment, holds, networks, rig, safety, signals, simulation, trigger
from experiments.metrics import METRICS
from tests.support import experiment as feedback

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def first_column(text):
    """The names in code type in the first column of a text's tables."""
    cells = re.findall(r"^\|([^|]*)\|", text, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`([\w-]+)`", cell)}


def keys(*tables, without=""):
    return {key for table in tables for key in table.model_fields} - set(without.split())


TABLES = {
    "Top of the rig": keys(rig.Rig, without="plant daq encoder board safety simulation"),
    "`[plant]`": keys(rig.Plant),
    "`[daq]`": keys(rig.Daq, without="inputs"),
    "`[daq.inputs.NAME]`": keys(rig.Input),
    "`[encoder]`": keys(rig.Encoder),
    "`[board]` of the rig": keys(rig.Board, without="calibration"),
    "`[board.calibration]`": keys(rig.Calibration),
    "`[safety]`": keys(safety.RigSafety),
    "`[simulation]`": keys(simulation.Simulation, without="motor servo"),
    "`[simulation.motor]`": keys(simulation.Motor, without="shaft"),
    "`[simulation.motor.shaft]`": keys(simulation.Shaft),
    "`[simulation.servo]`": keys(simulation.Servo),
    "Top of the experiment": keys(
        experiment.Experiment, without="reference disturbance controller feedforward board hold trigger safety limits"
    ),
    "`[reference]` and `[disturbance]`": keys(*signals.SHAPES.values(), SignalFile),
    "`[controller]`": keys(controllers.Controller, without="compensation window"),
    "`[controller.compensation]`": keys(controllers.Compensation),
    "`[controller.window]`": keys(controllers.Window),
    "`[feedforward]`": keys(controllers.Inversion),
    "`[board]` of the experiment": keys(networks.BoardUse),
    "`[hold]`": keys(*holds.HOLDS.values()),
    "`[trigger]`": keys(trigger.Trigger),
    "`[limits]`": set(METRICS),
}


def test_the_reference_lists_every_key_and_no_other():
    sections = dict(section.split("\n", 1) for section in page("files.md").split("\n### ")[1:])
    assert {heading: first_column(text) for heading, text in sections.items()} == TABLES
    assert [choice for choice in (*holds.HOLDS, *signals.SHAPES) if f'`"{choice}"`' not in page("files.md")] == []


def test_every_command_is_listed():
    assert first_column(page("usage.md").partition("## Python")[0]) == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE) if anchor else []
        if not linked.exists() or (
            anchor and anchor not in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
        ):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [path.name for path in PAGES[1:] if f"(docs/{path.name})" not in readme] == []


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("usage.md", "pass "),
        ("models.md", "((-0.98248"),
        ("identify.md", "pole 1577"),
        ("import-export.md", "0.002 [5. 7.]"),
    ],
)
def test_the_python_example_runs(folder, capsys, name, printed):
    (folder / "scope.csv").write_text("Time,CH1,CH2\n0,1,5\n2,1,7\n", encoding="utf-8")
    (folder / "example.py").write_text(re.search(r"```python\n(.*?)```", page(name), re.DOTALL)[1], encoding="utf-8")
    runpy.run_path("example.py")
    assert capsys.readouterr().out.startswith(printed)


def test_a_hold_is_added_as_the_architecture_says(folder, run, monkeypatch):
    source = re.search(r"```python\n(class Pulse.*?)```", page("architecture.md"), re.DOTALL)[1]
    (folder / "pulse.py").write_text(source, encoding="utf-8")
    added = runpy.run_path("pulse.py", {key: value for key, value in vars(holds).items() if key[0] != "_"})
    monkeypatch.setitem(holds.HOLDS, "pulse", added["Pulse"])
    result = run("ideal", feedback(hold={"kind": "pulse"}, reference={"amplitude": 10}))
    assert result.signals(between=True)["input"][:8] == pytest.approx([4 * 10 * 0.04 * 215 / 350] * 2 + [0] * 6)
    assert result.metrics["max_error"] < 1e-9


def test_the_examples_in_docstrings_hold():
    modules = [
        sampled,
        *(importlib.import_module(found.name) for found in pkgutil.walk_packages(sampled.__path__, "sampled.")),
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
