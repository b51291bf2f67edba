"""A closed loop with saturation, quantisation and friction in virtual time, beside one python-control `nlsys`."""

import tempfile
import time
from pathlib import Path

import control
import numpy as np

from bench import Bench

PERIOD, GAIN, POLE, FRICTION, LIMIT, AMPLITUDE = 0.001, 1.35e5, 5.3, 0.05, 0.6, 2000
DAC_STEP = 20 / 2**16
RIG = {
    "plant": {"transfer": f"{GAIN}/(s(s+{POLE}))"},
    "simulation": {
        "servo": {"gain": GAIN, "pole": POLE, "coulomb_volts": FRICTION},
        "whole_counts": True,
        "dac_bits": 16,
    },
}
STEPS, PEER_STEPS, ROUNDS = 500_000, 20_000, 3


def experiment(steps: int, readings: int) -> dict:
    return {
        "kind": "feedback",
        "period": PERIOD,
        "duration": steps * PERIOD,
        "readings_per_period": readings,
        "reference": {"shape": "sine", "amplitude": AMPLITUDE, "frequency": 1},
        "controller": {"transfer": "0.004(1+s/15)/(1+s/150)", "limit": LIMIT},
    }


def peer() -> tuple[float, np.ndarray]:
    """Its rate and its output. Friction is held over each period, which is cheaper than locating the reversals."""
    (b0, b1), (_, a1) = (
        part[0][0] for part in control.tfdata(control.c2d(control.tf([0.04, 0.6], [1, 150]), PERIOD, "tustin"))
    )
    decay = np.exp(-POLE * PERIOD)
    reach = (1 - decay) / POLE

    def update(_, state, reference, __):
        position, speed, memory = state
        error = reference[0] - round(position)
        wanted = b0 * error + memory
        force = GAIN * (round(min(max(wanted, -LIMIT), LIMIT) / DAC_STEP) * DAC_STEP - FRICTION * np.sign(speed))
        return [
            position + reach * speed + force * (PERIOD - reach) / POLE,
            decay * speed + reach * force,
            b1 * error - a1 * wanted,
        ]

    loop = control.nlsys(update, lambda _, state, *__: round(state[0]), states=3, inputs=1, outputs=1, dt=PERIOD)
    instants = np.arange(PEER_STEPS) * PERIOD
    began = time.perf_counter()
    response = control.input_output_response(loop, instants, AMPLITUDE * np.sin(2 * np.pi * instants))
    return PEER_STEPS / (time.perf_counter() - began), response.outputs


def ours(lab: Bench, readings: int) -> float:
    """From the tables to the verdict: planned, run through the drivers, stored and compared."""
    began = time.perf_counter()
    run = lab.run_blocking(experiment(STEPS, readings))
    assert (run.status, run.metrics["saturation_percent"] > 1) == ("completed", True)
    return STEPS / (time.perf_counter() - began)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Bench.open(RIG, db=Path(folder) / "runs.sqlite") as lab:
        output = lab.run_blocking(experiment(PEER_STEPS, 1)).signals()["output"]
        rounds = [(peer()[0], ours(lab, 1), ours(lab, 8)) for _ in range(ROUNDS)]
    theirs, once, between = np.median(rounds, axis=0)
    print("| Loop | Steps a second | Ratio |\n|---|---|---|")
    print(f"| python-control `nlsys` | {theirs:,.0f} | 1 |")
    print(f"| hilbench, one reading a period | {once:,.0f} | {once / theirs:.1f} |")
    print(f"| hilbench, eight readings a period | {between:,.0f} | {between / theirs:.1f} |")
    print(f"\nThe two outputs differ by {np.abs(output - peer()[1]).max():g} counts at the most, of {AMPLITUDE}.")


if __name__ == "__main__":
    main()
