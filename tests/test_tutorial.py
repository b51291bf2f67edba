"""docs/tutorial.md is followed as a reader would: its files are saved, and its commands print what it shows."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import Printed, run_cli

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"(?:(Save\sas|Add\sto)\s`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def says(line, shown):
    """Whether the line begins as the one that is shown, but for spacing and the last digits of its numbers."""

    def words(text):
        return " ".join(NUMBER.sub("#", text).split())

    ours, theirs = ([float(number.replace(",", "")) for number in NUMBER.findall(text)] for text in (line, shown))
    return words(line).startswith(words(shown)) and ours[: len(theirs)] == pytest.approx(theirs, rel=0.005)


def call(program, *words):
    if program == "hilbench":
        return run_cli(*words)
    done = subprocess.run([sys.executable, "-X", "utf8", "-m", program, *words], capture_output=True, encoding="utf-8")
    return Printed(done.returncode, done.stdout, done.stderr)


def follow(page):
    """Returns the commands that it gave."""
    given = []
    for verb, name, language, body in BLOCK.findall(page):
        if language != "console":
            with Path(name).open("a" if verb.startswith("Add") else "x", encoding="utf-8") as file:
                file.write(f"\n{body}")
            continue
        for command, *shown in map(str.splitlines, re.split(r"(?m)^\$ ", body)[1:]):
            printed = call(*shlex.split(command))
            assert printed.status == any("fail" in line for line in shown), f"{command}\n{printed.out}{printed.err}"
            lines = iter(printed.out.splitlines())
            for wanted in (line for line in shown if line != "…"):
                assert any(says(line, wanted) for line in lines), f"{command} did not say\n{wanted}\nbut\n{printed.out}"
            given.append(command)
    return given


def test_the_tutorial_up_to_its_run(folder):
    assert follow(PAGE.partition("## 5.")[0])[-1].startswith("hilbench compare")


@pytest.mark.slow
def test_the_whole_tutorial(folder):
    assert len(follow(PAGE)) == PAGE.count("\n$ ")
    assert (folder / "hilbench-results" / "twin.simulated" / "step.png").exists()
