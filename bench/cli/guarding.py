"""Stopping a rig, and clearing a trip: stop and clear."""

import typer

from bench.cli.console import FAULT, print_json, say, warn
from bench.cli.options import LAB, AnyRigName, Db, Json, RigName

app = typer.Typer()


@app.command(rich_help_panel=LAB)
def stop(rig: AnyRigName = None, db: Db = None, as_json: Json = False) -> None:
    """Stop this computer's real-time runs. With --rig, stop that rig's, and write its safe voltage in any case."""
    from bench.stopping import stop_runs
    from experiments.errors import BadInput

    # The store plays no part, since a stop must work when it is locked or gone. --db is accepted for scripts' sake.
    wanted = None
    if rig:
        from bench.ordering import read_rig

        try:
            wanted = read_rig(rig)
        except BadInput:
            warn(f"The rig cannot be read, so every run on this computer was stopped: {stop_runs(None)[0]} in all.")
            raise
    stopped, stuck = stop_runs(wanted)
    made_safe = bool(wanted and not wanted.simulated)
    if wanted and made_safe:
        from experiments.supervisor import make_safe

        make_safe(wanted)
    if as_json:
        print_json({"stopped": stopped, "still_running": stuck, "made_safe": made_safe})
    else:
        say(
            (f"Runs stopped: {stopped}." if stopped or stuck else "Nothing was running.")
            + " The rig is safe." * made_safe
        )
    if stuck:
        warn(f"Runs that have not ended: {stuck}. Look at the rig, and switch the amplifier off if it still moves.")
        raise typer.Exit(FAULT)


@app.command(rich_help_panel=LAB)
def clear(rig: RigName, as_json: Json = False) -> None:
    """Release a real rig that a safety trip has latched."""
    from bench.ordering import read_rig
    from experiments import interlock

    reason = interlock.clear(read_rig(rig))
    if as_json:
        print_json({"cleared": reason})
    else:
        say(f"Cleared the latch of {reason}" if reason else "The rig was not latched.")
