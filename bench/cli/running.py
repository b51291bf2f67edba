"""Planning and running: check, run and rerun."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from bench import wording
from bench.cli.console import print_json, print_table, say
from bench.cli.options import (
    RUN,
    AnyRigName,
    Db,
    ExperimentName,
    Force,
    Json,
    Notes,
    Realtime,
    RigName,
    RunId,
    Settings,
    Tags,
)
from bench.cli.watching import exit_status, print_metrics, print_run, progress_bar, stopping_on_signals

if TYPE_CHECKING:
    from bench.api import Bench, OnProgress
    from bench.run import Run

app = typer.Typer()

_MODELS = ("board", "sampled_plant", "controller", "feedforward", "closed_loop")


@app.command(rich_help_panel=RUN)
def check(
    experiment: ExperimentName, rig: RigName, settings: Settings = None, force: Force = False, as_json: Json = False
) -> None:
    """Plan an experiment and show what theory expects, without running it."""
    from bench.checking import describe_plan
    from bench.files import load
    from bench.ordering import make_order
    from experiments.setup import Options

    order = make_order(load(rig, "rig"), load(experiment, "experiment"), overrides_of(settings), Options(force=force))
    plan = describe_plan(order)
    if as_json:
        print_json(plan)
    else:
        _print_plan(plan)


@app.command(rich_help_panel=RUN)
def run(
    experiment: ExperimentName,
    rig: RigName,
    settings: Settings = None,
    realtime: Realtime = False,
    force: Force = False,
    tags: Tags = None,
    notes: Notes = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Run an experiment, store it, and compare it with theory."""
    from bench.api import Bench

    overrides = overrides_of(settings, tags, notes)
    with Bench.open(rig, db=db) as lab:
        watch(
            lab,
            lambda bar: lab.run_blocking(
                experiment, overrides=overrides, realtime=realtime, force=force, on_progress=bar
            ),
            as_json=as_json,
        )


@app.command(rich_help_panel=RUN)
def rerun(
    run_id: RunId,
    rig: AnyRigName = None,
    settings: Settings = None,
    tags: Tags = None,
    notes: Notes = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Repeat a stored run, with its own rig and seed or on another rig."""
    from bench.api import Bench

    overrides = overrides_of(settings, tags, notes)
    with Bench.open(rig, db=db, create=False) as lab:
        watch(lab, lambda bar: lab.rerun_blocking(run_id, overrides=overrides, on_progress=bar), as_json=as_json)


def overrides_of(settings: list[str] | None, tags: list[str] | None = None, notes: str | None = None) -> dict[str, Any]:
    from bench.ordering import parse_overrides

    return parse_overrides(settings or ()) | {key: value for key, value in (("tags", tags), ("notes", notes)) if value}


def watch(lab: "Bench", start: Callable[["OnProgress"], "Run"], *, as_json: bool) -> None:
    """See a run through at the terminal, and exit with its status."""
    with stopping_on_signals(lab.stop):
        with progress_bar() as bar:
            finished = start(bar)
        print_run(finished, as_json=as_json)
    raise typer.Exit(exit_status(finished.as_dict()))


def _print_plan(plan: dict[str, Any]) -> None:
    length = f"{plan['samples']:,} samples" if plan["samples"] else "samples"
    say(f'"{plan["name"]}" can run on "{plan["rig"]}": {plan["kind"]}, {length} of {plan["period"]:g} s.')
    for remark in plan["remarks"]:
        say(remark)
    if "metrics" not in plan:
        return
    say()
    print_table(
        ["", "gain", "zeros", "poles"],
        (
            [
                name.replace("_", " "),
                f"{model['gain']:.6g}",
                wording.roots(model["zeros"], 6),
                wording.roots(model["poles"], 6),
            ]
            for name in _MODELS
            if (model := plan[name])
        ),
    )
    if margins := plan["margins"]:
        phase, gain = wording.number(margins["phase_deg"], "degrees"), wording.number(margins["gain_db"], "dB")
        say(f"\nPhase margin {phase}, gain margin {gain}.")
    say("\nTheory expects:" + (" a limit will fail." if plan["verdict"] == "fail" else ""))
    print_metrics(plan["metrics"], plan["checks"], plan["output_unit"])
