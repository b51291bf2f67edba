"""Runs the queue, one request at a time, and watches for all that must stop it."""

import asyncio
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial

from bench import spool
from bench.run import fetch
from bench.runner import Progress, conduct
from bench.service import arming
from bench.service.admission import Admission
from bench.service.line import Job, Line, Ticket
from bench.service.live import Decimator, Trace
from bench.service.protocol import Json, Refusal
from bench.service.requests import Request
from bench.stopping import Stop, announced
from db import Store, StoreError
from db.queue import LEASE, Queue, Taken
from experiments import interlock
from experiments.errors import BadInput, BenchError
from experiments.hosts import Hosts

POLL_SECONDS = 0.05

_LOCATION = re.compile(r"""\w+://\S+|(?<![^\s"'(])(?:[A-Za-z]:|\\|~)?[/\\][^\s"')]+""")

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, line: Line, admission: Admission, store: Store, closing: asyncio.Event) -> None:
        self._line, self._admission, self._store, self._closing = line, admission, store, closing
        self._loop = asyncio.get_running_loop()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="hilbench-run")
        self._hosts = Hosts()
        self._notice = ExitStack()
        self._post_notice()

    def warm_up(self) -> None:
        self._hosts.warm_up()

    async def recover(self) -> None:
        """Take up what the last service left. A run that it had begun is answered, and never begun again."""
        for entry in await self._line.ledger.read(Queue.unanswered):
            ticket = Ticket(entry.id)
            if entry.stage == "queued" and entry.expires:
                self._line.join(Job(ticket, Request.model_validate(entry.request), entry.expires))
            else:
                await self._answer_broken(ticket, Refusal("fault", "The service died as this run was being set up."))

    async def work(self) -> None:
        """Until the service closes. What still waits then stays in the database, for the next start."""
        async with asyncio.TaskGroup() as tasks:
            renewal = tasks.create_task(self._renew())
            try:
                while not self._closing.is_set() or self._line.running:
                    self._line.stirred.clear()
                    self._watch(tasks)
                    with suppress(TimeoutError):
                        async with asyncio.timeout(POLL_SECONDS):
                            await self._line.stirred.wait()
            finally:
                renewal.cancel()
                self._stop_running("Stopped, because the service failed.")
            self._watch(tasks)

    def close(self) -> None:
        self._thread.shutdown()
        self._hosts.close()
        self._notice.close()

    def _post_notice(self) -> None:
        self._notice.close()
        self._stop_reason = self._notice.enter_context(announced(self._line.rig, Stop(), standing=True))

    def _watch(self, tasks: asyncio.TaskGroup) -> None:
        line = self._line
        if reason := self._stop_reason():
            # Whoever typed `hilbench stop` wants a motor at rest, not the next run.
            arming.disarm(line.rig)
            line.stop(reason)
            self._post_notice()
        if arming.is_disarmed(line.rig):
            self._stop_running("Stopped, because the bench was disarmed.")
        elif interlock.latched(line.rig) and not line.running:
            arming.disarm(line.rig)
        now = datetime.now(UTC)
        for job in list(line.waiting):
            if refusal := _lapse(job, now):
                line.waiting.remove(job)
                tasks.create_task(line.settle(job.ticket, refusal.answer(job.ticket.id)))
        if self._closing.is_set():
            self._stop_running("Stopped, because the service was shut down.")
        elif line.waiting and not line.running and not line.obstacle():
            line.running = line.waiting.pop(0)
            tasks.create_task(self._run(line.running))
        line.refresh()

    def _stop_running(self, reason: str) -> None:
        if self._line.running:
            self._line.running.ticket.stop.request(reason)

    async def _renew(self) -> None:
        while True:
            await asyncio.sleep(1.0 if self._line.ledger.failing else LEASE.total_seconds() / 6)
            try:
                await self._line.ledger.write(Queue.renew)
            except Taken:
                raise
            except StoreError:
                pass  # the status says so

    async def _run(self, job: Job) -> None:
        line, ticket = self._line, job.ticket
        first_time = await line.ledger.insist(lambda queue: queue.start(ticket.id))
        try:
            if not first_time:
                raise Refusal("fault", "The database failed as this run was being set up.")
            if refusal := _lapse(job, datetime.now(UTC)):
                raise refusal
            run = await self._loop.run_in_executor(self._thread, self._conduct, job)
        except Refusal as refusal:
            await line.settle(ticket, refusal.answer(ticket.id))
        except Exception as error:
            log.error("%s: %s", ticket.id, error, exc_info=not isinstance(error, BenchError))
            failure = _for_callers(error, self._admission.rig_source)
            if failure.cause == "fault":
                arming.disarm(line.rig)
            await self._answer_broken(ticket, failure)
        else:
            if run["status"] == "failed" or (run["status"] != "completed" and not ticket.stop.reason):
                arming.disarm(line.rig)
            await line.settle(ticket, _finished(ticket, run))
        line.stirred.set()

    def _conduct(self, job: Job) -> Json:
        """In the run's thread."""
        order = job.order or self._admission.order(job.request)
        experiment = order.experiment
        live: Decimator | None = None

        def report(progress: Progress) -> None:
            nonlocal live
            if live is None:
                live = Decimator(progress.plan)
                trace = Trace(job.ticket.id, progress.run_id, experiment.name, experiment.duration, live.units)
                self._loop.call_soon_threadsafe(self._began, job.ticket, trace, experiment.trigger is not None)
            elif points := live.add(progress):
                self._loop.call_soon_threadsafe(self._sampled, job.ticket, points)

        group = self._group(job.ticket), 0
        run = conduct(order, self._store, self._hosts, job.ticket.stop, on_progress=report, group=group)
        if live and (rest := live.take()):
            self._loop.call_soon_threadsafe(self._sampled, job.ticket, rest)
        if order.options.realtime:
            self._hosts.warm_up()  # in case this run's process has died
        return run.as_dict()

    def _began(self, ticket: Ticket, trace: Trace, awaits_trigger: bool) -> None:
        self._line.trace = trace
        self._line.reply(ticket, {"id": ticket.id, "state": "running", "run_id": trace.run_id, "units": trace.units})
        if awaits_trigger:
            patience = self._admission.policy.max_duration
            reason = f"Stopped, because no trigger came in {patience:g} s."
            self._loop.call_later(patience + (trace.duration or 0.0), partial(ticket.stop.request, reason))

    def _sampled(self, ticket: Ticket, points: Json) -> None:
        if trace := self._line.trace:
            trace.extend(points)
            self._line.tell("samples", {"id": ticket.id, "run_id": trace.run_id, **points})

    async def _answer_broken(self, ticket: Ticket, refusal: Refusal) -> None:
        """With its run as far as it was stored, or with the refusal if there is none."""
        run = await self._line.ledger.insist(lambda _: self._stored_run(ticket))
        await self._line.settle(ticket, _finished(ticket, run) if run else refusal.answer(ticket.id))

    def _stored_run(self, ticket: Ticket) -> Json | None:
        spool.recover(self._store)
        for run in self._store.runs(group=self._group(ticket), limit=1):
            if run.status == "running":
                self._store.finish_run(run.id, "interrupted", "the service or its database failed during the run")
            try:
                return fetch(self._store, run.id).as_dict()
            except BenchError as error:
                raise StoreError(str(error)) from error
        return None

    def _group(self, ticket: Ticket) -> str:
        """It is stored in the transaction that creates the run, so no crash can part a run from its request."""
        return f"{self._line.name}/{ticket.id}"


def _finished(ticket: Ticket, run: Json) -> Json:
    return {"id": ticket.id, "state": "finished", "run": run}


def _lapse(job: Job, now: datetime) -> Refusal | None:
    if job.ticket.stop.reason:
        return Refusal("aborted", f"{job.ticket.stop.reason} It had not started.")
    if now >= job.expires:
        return Refusal("expired", "The request expired while it waited in the queue.")
    return None


def _for_callers(error: Exception, rig_source: str) -> Refusal:
    """What only the open devices could object to, without this computer's paths."""
    words = _LOCATION.sub("…", str(error)) if isinstance(error, BenchError) else "The service failed. Its log says how."
    # A card that is not found is bad input too, but the rig file's and not the caller's.
    is_callers = isinstance(error, BadInput) and not str(error).startswith((f"{rig_source},", f"{rig_source}:"))
    return Refusal("invalid" if is_callers else "fault", words)
