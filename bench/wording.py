"""Numbers, roots and limits as people read them, the same in a terminal and on a page."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def number(value: float | None, unit: str = "", digits: int = 4) -> str:
    if value is None:
        return "–"
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return f"{text} {unit}".rstrip()


def value_text(value: object, digits: int = 7) -> str:
    """Any computed value: a number, a root, a truth or a list of them. In a list, a conjugate pair is written once."""
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, complex):
        return f"{value:.{digits}g}" if value.imag else value_text(value.real, digits)
    if isinstance(value, float):
        return "unbounded" if math.isinf(value) else f"{value + 0.0:.{digits}g}"
    if isinstance(value, list | tuple):
        return ", ".join(filter(None, (_member(item, value, digits) for item in value))) or "none"
    return str(value)


def _member(item: object, others: Sequence[object], digits: int) -> str:
    if isinstance(item, complex) and item.imag and item.conjugate() in others:
        return f"{item.real:.{digits}g} ± {item.imag:.{digits}g}j" if item.imag > 0 else ""
    return value_text(item, digits)


def roots(pairs: Iterable[Sequence[float]], digits: int = 7) -> str:
    """Roots given as [re, im], with each repeated one once."""
    found = value_text([complex(*pair) for pair in pairs], digits).split(", ")
    return ", ".join(root if count == 1 else f"{root} (×{count})" for root, count in Counter(found).items())


def metric_rows(
    metrics: Mapping[str, float | None],
    checks: Sequence[Mapping[str, Any]],
    output_unit: str,
    expected: Mapping[str, float | None] | None = None,
) -> list[dict[str, str]]:
    """A row of text for each metric that has a value or a limit: name, label, value, expected, limit and result."""
    from experiments.metrics import METRICS, OUTPUT

    checked, rows = {check["metric"]: check for check in checks}, []
    for name, metric in METRICS.items():
        check, theory = checked.get(name), (expected or {}).get(name)
        if metrics.get(name) is None and theory is None and check is None:
            continue
        unit = output_unit if metric.unit == OUTPUT else metric.unit
        bounds = [
            f"{sign} {check[key]:g}" for key, sign in (("min", "≥"), ("max", "≤")) if check and check[key] is not None
        ]
        rows.append(
            {
                "name": name,
                "label": metric.label,
                "value": number(metrics.get(name), unit),
                "expected": "" if theory is None else number(theory, unit),
                "limit": ", ".join(bounds),
                "result": "" if check is None else "pass" if check["passed"] else "fail",
            }
        )
    return rows


def timing_line(timing: Mapping[str, Any]) -> str:
    if timing.get("mode") in (None, "virtual"):
        return "virtual time" if timing else ""
    if timing["mode"] == "clocked":
        return "on the card's clock"
    line = (
        f"{timing['mode']} timing, {timing['missed']} of {timing['ticks']} ticks missed, late by "
        f"{timing['lateness_p50_us']:g} µs (median) and {timing['lateness_p99_us']:g} µs (99 %)"
    )
    if timing.get("priority") == "normal":
        return f"{line}, at normal priority: real-time priority is not allowed here (see docs/safety.md)"
    return f"{line}, at {timing['priority']} priority" if timing.get("priority") else line
