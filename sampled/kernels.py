"""The two compiled recursions: one tick of a control law, and a law in a loop with an exactly sampled plant."""

import math

import numpy as np

from sampled.compiling import compiled, per_tick
from sampled.holds import Array
from sampled.law import Law

FREE, CLIPPED, NOT_FINITE = 0, 1, 2
# A law's memory is one array, since each argument of a compiled call costs as much as the arithmetic.
LOW, HIGH, MAX_CHANGE, RAMP, LAST_LEVEL, DESIRED, _STATE = range(7)


def prepare_law(law: Law, low: float, high: float, max_change: float = math.inf) -> tuple[Array, Array]:
    """The weights and the memory, at rest, for `apply_law`. `max_change` bounds the jump from one level to the next."""
    rows, columns = law.matrix.shape
    unwind = np.concatenate([law.unwind, np.zeros(rows - len(law.unwind))])
    memory = np.zeros(_STATE + columns + rows)
    memory[[LOW, HIGH, MAX_CHANGE, RAMP]] = low, high, max_change, law.ramp
    return np.ascontiguousarray(np.column_stack([law.matrix, unwind])), memory


@per_tick
def apply_law(weights: Array, memory: Array, reference: float, output: float, disturbance: float, levels: Array) -> int:
    """Fill `levels` for one period, within the bounds. If any is not finite, all are 0."""
    rows, columns = weights.shape[0], weights.shape[1] - 1
    order, results = columns - 3, _STATE + columns
    memory[results - 3], memory[results - 2], memory[results - 1] = reference, output, disturbance
    for row in range(rows):
        total = 0.0
        for column in range(columns):
            total += weights[row, column] * memory[_STATE + column]
        memory[results + row] = total

    outcome = FREE
    for step in range(len(levels)):
        rise = memory[RAMP] != 0 and step == 1
        wanted = memory[results + order + step] + (memory[results + order] if rise else 0.0)
        last = memory[LAST_LEVEL]
        level = min(max(wanted, memory[LOW], last - memory[MAX_CHANGE]), memory[HIGH], last + memory[MAX_CHANGE])
        if not math.isfinite(wanted):
            outcome = NOT_FINITE
        elif level != wanted:
            outcome = max(outcome, CLIPPED)
        levels[step] = level - last if rise else level
        memory[LAST_LEVEL] = level

    excess = levels[0] - memory[results + order]
    for row in range(order):
        memory[_STATE + row] = memory[results + row] + weights[row, columns] * excess
    memory[DESIRED] = memory[results + rows - 1]
    if outcome == NOT_FINITE:
        for step in range(len(levels)):
            levels[step] = 0.0
    return outcome


@compiled
def run_loop(
    weights: Array, memory: Array, lifted: Array, state: Array, signals: Array, levels: Array, output: Array
) -> None:
    """Close a law round a lifted plant, for each row (reference, disturbance) of `signals`.

    `levels` begins with the periods that are still within the plant's delay, and is filled from there on.
    """
    periods, readings = output.shape
    width, lead = levels.shape[1], len(levels) - periods
    order = len(lifted) - readings
    known = state[: lifted.shape[1]]
    following = state[lifted.shape[1] :]
    for k in range(periods):
        measured = 0.0
        for column in range(order):
            measured += lifted[order, column] * known[column]
        if apply_law(weights, memory, signals[k, 0], measured, signals[k, 1], levels[lead + k]) == NOT_FINITE:
            levels[lead + k, 0] = np.nan
        for step in range(width):
            known[order + step], known[order + width + step] = levels[k, step], levels[k + 1, step]
        for row in range(len(lifted)):
            total = 0.0
            for column in range(len(known)):
                total += lifted[row, column] * known[column]
            if row < order:
                following[row] = total
            else:
                output[k, row - order] = total
        for row in range(order):
            known[row] = following[row]
