"""The one way a run goes, for the command line, the API, the service and pytest: plan, execute, store, compare."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from bench.recorder import Group, Recorder
from bench.run import Run, compared
from bench.stopping import Stop, announced
from bench.storage import store_errors
from db import Store
from drivers.protocols import Array
from experiments.hosts import Hosts
from experiments.plan import Order, Plan, adapt, make_plan
from experiments.refusals import vet
from experiments.supervisor import Supervisor


@dataclass(frozen=True, eq=False)
class Progress:
    """Rows that have just been stored, from number `first` on. The first report, at the start, has none."""

    run_id: int
    plan: Plan
    first: int
    rows: Array


def conduct(
    order: Order,
    store: Store,
    hosts: Hosts,
    stop: Stop,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    group: Group | None = None,
) -> Run:
    """Run an order to its end. It blocks, and raises only if the run was refused or could not be stored.

    Call it from a thread that gets no KeyboardInterrupt, and turn Ctrl-C into `stop`.
    """
    plan = make_plan(order)
    remarks = vet(plan)
    watching = announced(plan.rig, stop) if plan.realtime else nullcontext(lambda: stop.reason)
    with store_errors(), watching as stop_reason, hosts.lend(realtime=plan.realtime) as host:
        supervisor = Supervisor(host, stop_reason)
        ready = supervisor.prepare(plan)
        try:
            asked, plan = plan, adapt(plan, ready.setup)
            if (plan.design, plan.drive_range) != (asked.design, asked.drive_range):
                remarks = vet(plan)
            recorder = Recorder(store, plan, ready.devices, stop, group)
        except BaseException:
            supervisor.call_off()
            raise
        supervisor.start(plan)
        stored = recorder.record(supervisor.rows())
        try:
            report = on_progress or (lambda _: None)
            report(Progress(recorder.run_id, plan, 0, np.empty((0, plan.layout.width))))
            for first, rows in stored:
                report(Progress(recorder.run_id, plan, first, rows))
        except BaseException as error:
            stop.request(f"Stopped by an exception: {error!r}")
            for _ in stored:
                pass
            raise
        finally:
            recorder.finish(supervisor.outcome)
        run = Run(store, store.run(recorder.run_id), plan)
    return compared(run, remarks=remarks, priority=supervisor.outcome.priority)
