"""A run as a flat table: one row for each control instant, or for each reading."""

from collections.abc import Iterator

import numpy as np

from bench.formats.table import Table
from bench.run import Run, blocks_of, layout_of, plan_of, record_of
from drivers.protocols import Array
from experiments.comparison import beside_prediction

_PLAIN = ("reference", "input", "output")


def table_of(run: Run, *, between: bool = False) -> Table:
    """An experiment has time, reference, input, output and predicted; `between` adds every other channel.

    A recording or an imported run has time and its channels.
    """
    plan, layout = plan_of(run), layout_of(run)
    predicts = bool(plan and plan.design)
    readings = plan.setup.schedule.readings if plan and between else 1
    ramp = bool(plan and plan.setup.schedule.ramp)
    units = {column.name: column.unit for column in layout.columns}
    first_names = _PLAIN if predicts else ()
    others = [name for name in units if name not in (*first_names, "time") and (between or not predicts)]
    phase = np.arange(readings) / readings

    def spread(rows: Array, name: str) -> Array:
        values = rows[:, layout[name]]
        if ramp and name == "input":
            return np.ravel(values[:, :1] + values[:, 1:] * phase)
        return values[:, np.arange(readings) * values.shape[1] // readings].ravel()

    def blocks() -> Iterator[Array]:
        for first, rows, predicted in beside_prediction(plan, blocks_of(run)):
            instants = np.arange(first, first + len(rows))[:, None]
            time = spread(rows, "time") if "time" in layout else np.ravel((instants + phase) * run.period)
            prediction = [predicted.output[:, :readings].ravel()] if predicted else []
            yield np.column_stack(
                [
                    time,
                    *(spread(rows, name) for name in first_names),
                    *prediction,
                    *(spread(rows, name) for name in others),
                ]
            )

    columns = [("time", "s"), *((name, units[name]) for name in first_names)]
    columns += [("predicted", units["output"])] if predicts else []
    record = record_of(run)
    metadata = {**run.as_dict(), "seed": record.seed, "versions": record.versions, "devices": record.devices}
    return Table((*columns, *((name, units[name]) for name in others)), run.samples * readings, blocks, metadata)
