import asyncio

import numpy as np
import pytest

from bench import BadInput, Bench, BenchError
from bench.reports.traces import traces_of
from tests.support import experiment, rig

ENDLESS = experiment(duration=1e5, readings_per_period=1)


async def test_runs_are_awaited_and_may_overlap(folder):
    async with Bench.open("ideal", db="lab.sqlite") as lab:
        runs = await asyncio.gather(
            *(lab.run("position-step", overrides={"reference.amplitude": a}) for a in (50, 100))
        )
        assert [run.signals()["output"][-1] for run in runs] == pytest.approx([50, 100])
        assert (await lab.rerun(runs[0].id)).metrics == runs[0].metrics
        assert len(lab.runs()) == 3


async def test_the_blocking_call_works_inside_a_running_event_loop_as_in_a_notebook(folder):
    with Bench.open("ideal") as lab:
        run = lab.run_blocking("position-step")
        assert run.verdict == "pass"
        assert "Overshoot" in run._repr_html_()


async def test_cancelling_stops_the_run_and_stores_it(folder):
    loop, started = asyncio.get_running_loop(), asyncio.Event()
    async with Bench.open(rig()) as lab:
        task = asyncio.create_task(
            lab.run(ENDLESS, on_progress=lambda done, _: done and loop.call_soon_threadsafe(started.set))
        )
        await started.wait()
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        run = lab.get(1)
    assert (run.status, run.reason) == ("aborted", "Stopped, because its task was cancelled.")
    assert 0 < run.samples < 1e7
    assert run.metrics["max_error"] < 1e-9


def test_an_exception_in_a_callback_stops_the_run_and_loses_nothing(folder):
    def fail(done, total):
        if done:
            raise KeyError(total)

    with Bench.open(rig()) as lab:
        with pytest.raises(KeyError, match="10000000"):
            lab.run_blocking(ENDLESS, on_progress=fail)
        run = lab.get(1)
        assert run.status == "aborted"
        assert run.metrics["max_error"] < 1e-9


def test_all_errors_have_one_root(folder):
    with Bench.open() as lab:
        for attempt in (lambda: lab.get(4), lambda: lab.run_blocking("position-step"), lambda: Bench.open(db=folder)):
            with pytest.raises(BenchError) as raised:
                attempt()
            assert isinstance(raised.value, BadInput)


def test_a_recording_keeps_every_channel_and_drives_nothing(run):
    pushed = rig(
        simulation={"servo": {"gain": 2, "pole": 0, "offset_volts": -1}},
        daq={"inputs": {"pin": {"channel": "ai0", "signal": "drive"}}},
    )
    signals = run(pushed, {"kind": "record", "period": 0.01, "duration": 1}).signals()
    assert list(signals) == ["time", "output", "pin"]
    np.testing.assert_allclose(signals["output"], signals["time"] ** 2, atol=1e-12)
    assert not signals["pin"].any()


def test_a_thinned_trace_keeps_every_peak(run):
    asked = experiment(
        "open-loop",
        duration=200,
        reference={"shape": "points", "times": [0, 77.76, 77.77, 77.78], "values": [0, 0, 3, 0]},
    )
    trace = traces_of(run(rig(), asked), most=100)["input"]
    assert len(trace.values) <= 100
    assert trace.values.max() == pytest.approx(3)
    assert trace.time[trace.values.argmax()] == pytest.approx(77.77, abs=4)
