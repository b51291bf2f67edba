"""Kill runs on the emulated card at random moments: python -m tests.safety.soak [RUNS] [SEED]

Each time it looks for a rig left driven, a damaged database and a run left `running`.
"""

import os
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import psutil

from db import Store
from tests.emulation import emulated
from tests.safety.driven import EXPERIMENTS, is_driven, is_gone, is_safe, running, wait_for
from tests.support import run_cli

VICTIMS = ("parent", "loop", "both")
SECONDS = 1.5


def soak(folder, runs, seed):
    """How often each thing happened, and the faults found."""
    chance, seen, faults = random.Random(seed), Counter(), []
    with emulated(folder) as card:
        for number in range(runs):
            kind, victim = chance.choice(list(EXPERIMENTS)), chance.choice(VICTIMS)
            with running(folder, card.rig, kind, "--set", f"duration={SECONDS}") as command:
                # One kill in three falls in the start-up. The others fall in the run, or in its ending.
                if chance.random() < 1 / 3:
                    time.sleep(chance.uniform(0, 4))
                else:
                    wait_for(lambda: card.probe()["enabled"])
                    time.sleep(chance.uniform(0, SECONDS + 0.3))
                seen["killed while driven"] += is_driven(card.probe())
                kill(command, victim)
            found = [*rig_faults(card, victim), *store_faults(folder / "hilbench.sqlite")]
            faults += [f"run {number} ({kind}, {victim} killed): {fault}" for fault in found]
            seen[f"{victim} killed"] += 1
            run_cli("clear", "--rig", card.rig)
    with Store.open(folder / "hilbench.sqlite") as store:
        seen.update(f"stored as {run.status}" for run in store.runs(limit=None))
    return seen, faults


def kill(command, victim):
    loops = []
    with suppress(psutil.NoSuchProcess):
        command.suspend()  # so that it starts no loop that is not in the list, and sees no death before its own
        loops = command.children()
        for loop in loops if victim != "parent" else ():
            loop.kill()
        command.resume() if victim == "loop" else command.kill()
    command.communicate(timeout=120)
    wait_for(lambda: all(map(is_gone, loops)))


def rig_faults(card, victim):
    if victim == "both":
        try:
            wait_for(lambda: not card.probe()["enabled"], seconds=3)
        except AssertionError:
            yield "the watchdog did not drop the enable line"
        run_cli("stop", "--rig", card.rig)
    if not is_safe(probe := card.probe()):
        yield f"the rig is not safe: {probe}"


def store_faults(path):
    with Store.open(path) as store:
        for run in store.runs(limit=1):
            if run.status == "running":
                yield "the run is left running"
            if len(store.read(run.id)) != run.samples:
                yield "the samples are not all there"
    with closing(sqlite3.connect(path)) as database:
        if (verdict := database.execute("pragma integrity_check").fetchall()) != [("ok",)]:
            yield f"the database is damaged: {verdict}"


def main(runs=200, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HILBENCH_STATE_DIR"] = folder
        os.environ.pop("HILBENCH_DB", None)
        seen, faults = soak(Path(folder), runs, seed)
    print(*(f"{count:4} {what}" for what, count in sorted(seen.items())), *faults, f"{len(faults):4} faults", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
