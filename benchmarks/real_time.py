"""A closed loop at 1 kHz beside an `asyncio.sleep` loop and an empty sleep-and-spin one, and its highest rate."""

import asyncio
import tempfile
import time
from pathlib import Path

import numpy as np

from bench import Bench, Run
from drivers.clocks import SPIN_SECONDS
from experiments.priority import undisturbed

RIG = {
    "plant": {"transfer": "1.35e5/(s(s+5.3))"},
    "safety": {"max_position": 1e6, "max_speed": 1e6, "max_following_error": 1e5, "max_missed_ticks": 10**9},
}
# Many short rounds in turn, so that a shared machine disturbs each loop alike.
PERIOD, SECONDS, ROUNDS, ROUNDS_FOR_A_RATE = 0.001, 1, 20, 5
RATES = (2_000, 5_000, 10_000, 20_000, 30_000, 50_000)


def ours(lab: Bench, period: float) -> Run:
    experiment = {
        "kind": "feedback",
        "period": period,
        "duration": SECONDS,
        "reference": {"shape": "sine", "amplitude": 500, "frequency": 2},
        "controller": {"kp": 0.004, "ki": 0.01, "kd": 2e-4, "derivative_filter": 0.005},
    }
    return lab.run_blocking(experiment, realtime=True)


async def sleeping_in_asyncio() -> list[float]:
    origin, lateness = time.perf_counter(), []
    for tick in range(1, round(SECONDS / PERIOD)):
        await asyncio.sleep(origin + tick * PERIOD - time.perf_counter())
        lateness.append(time.perf_counter() - origin - tick * PERIOD)
    return lateness


def sleeping_and_spinning(period: float) -> list[float]:
    """With the same priority as the loop, and nothing to do."""
    with undisturbed():
        origin, lateness = time.perf_counter(), []
        for tick in range(1, round(SECONDS / period)):
            deadline = origin + tick * period
            if (nap := deadline - time.perf_counter() - min(SPIN_SECONDS, 0.6 * period)) > 0:
                time.sleep(nap)
            while (late := time.perf_counter() - deadline) < 0:
                pass
            lateness.append(late)
    return lateness


def missed_percent(lab: Bench, rate: int) -> np.ndarray:
    """The median round's share of missed ticks, for the empty loop and for ours."""
    rounds = [
        (
            np.mean(np.array(sleeping_and_spinning(1 / rate)) >= 1 / rate),
            ours(lab, 1 / rate).timing["missed"] / rate / SECONDS,
        )
        for _ in range(ROUNDS_FOR_A_RATE)
    ]
    return 100 * np.median(rounds, axis=0)


def main() -> None:
    loose, empty, late, compute = [], [], [], []
    with tempfile.TemporaryDirectory() as folder, Bench.open(RIG, db=Path(folder) / "runs.sqlite") as lab:
        for _ in range(ROUNDS):
            run = ours(lab, PERIOD)
            signals = run.signals(between=True)
            late += signals["lateness"].tolist()
            compute += signals["compute"].tolist()
            loose += asyncio.run(sleeping_in_asyncio())
            empty += sleeping_and_spinning(PERIOD)
        missed = {rate: missed_percent(lab, rate) for rate in RATES}
    loose, empty, late, compute = (1e6 * np.quantile(times, [0.5, 0.99]) for times in (loose, empty, late, compute))
    print(f"| At 1 kHz, {run.timing['priority']} priority | Median (µs) | 99 % (µs) |\n|---|---|---|")
    for name, (median, tail) in (
        ("Lateness of an `asyncio.sleep` loop", loose),
        ("Lateness of an empty sleep-and-spin loop", empty),
        ("Lateness of hilbench", late),
        ("hilbench's controller, safety and recording", compute),
    ):
        print(f"| {name} | {median:.1f} | {tail:.1f} |")
    print(f"\nMedian lateness is 1/{loose[0] / late[0]:.0f} of `asyncio.sleep`'s (reach: 1/20).")
    print(f"The 99th percentile is {late[1]:.1f} µs (reach: {1.5 * empty[1] + 20:.1f} µs).\n")
    print("| Rate (Hz) | The empty loop missed (%) | hilbench missed (%) |\n|---|---|---|")
    print(*(f"| {rate:,} | {bare:.2f} | {own:.2f} |" for rate, (bare, own) in missed.items()), sep="\n")
    print(f"\nThe highest with under 1 % missed: {max((r for r in missed if missed[r][1] < 1), default=0):,} Hz.")


if __name__ == "__main__":
    main()
