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
PERIOD, SECONDS, ROUNDS = 0.001, 3, 5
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


def sleeping_and_spinning() -> list[float]:
    """With the same priority as the loop, and nothing to do."""
    with undisturbed():
        origin, lateness = time.perf_counter(), []
        for tick in range(1, round(SECONDS / PERIOD)):
            deadline = origin + tick * PERIOD
            if (nap := deadline - time.perf_counter() - SPIN_SECONDS) > 0:
                time.sleep(nap)
            while (late := time.perf_counter() - deadline) < 0:
                pass
            lateness.append(late)
    return lateness


def main() -> None:
    loose, empty, late, compute = [], [], [], []
    with tempfile.TemporaryDirectory() as folder, Bench.open(RIG, db=Path(folder) / "runs.sqlite") as lab:
        for _ in range(ROUNDS):
            run = ours(lab, PERIOD)
            signals = run.signals(between=True)
            late += signals["lateness"].tolist()
            compute += signals["compute"].tolist()
            loose += asyncio.run(sleeping_in_asyncio())
            empty += sleeping_and_spinning()
        faster = {rate: ours(lab, 1 / rate) for rate in RATES}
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
    print("| Rate (Hz) | Ticks missed (%) |\n|---|---|")
    missed = {rate: 100 * run.timing["missed"] / run.timing["ticks"] for rate, run in faster.items()}
    print(*(f"| {rate:,} | {share:.2f} |" for rate, share in missed.items()), sep="\n")
    print(f"\nThe highest with under 1 % missed: {max((r for r in missed if missed[r] < 1), default=0):,} Hz.")


if __name__ == "__main__":
    main()
