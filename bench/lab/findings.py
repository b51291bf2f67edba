"""What a check of a rig can say."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """`remedy` says what to do about anything but "ok". `values` holds what was measured, in SI units."""

    check: str
    result: Literal["ok", "warning", "fail", "skipped"]
    detail: str
    remedy: str = ""
    values: dict[str, float] = field(default_factory=dict)
