"""Any computed value, a number, a root, a truth or a list of them, as people read it."""

import math
from collections.abc import Sequence


def value_text(value: object, digits: int = 7) -> str:
    """In a list, a conjugate pair is written once."""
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
