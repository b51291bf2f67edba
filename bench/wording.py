"""Numbers, roots and limits as people read them, the same in a terminal and on a page."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def number(value: float | None, unit: str = "", digits: int = 4) -> str:
    if value is None:
        return "–"
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return f"{text} {unit}".rstrip()


def roots(pairs: Iterable[Sequence[float]], digits: int = 7) -> str:
    """Roots given as [re, im], with each conjugate pair once."""
    found = [f"{re:.{digits}g} ± {im:.{digits}g}j" if im else f"{re:.{digits}g}" for re, im in pairs if im >= 0]
    counted = (root if found.count(root) == 1 else f"{root} (×{found.count(root)})" for root in dict.fromkeys(found))
    return ", ".join(counted) or "none"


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
