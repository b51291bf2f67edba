"""Secrets come from the environment or from a file, never from the command line, which every user can read."""

import os
from pathlib import Path

from experiments.errors import BadInput


def secret(variable: str) -> str | None:
    """The variable's value, or the first line of the file that VARIABLE_FILE names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).expanduser().read_text(encoding="utf-8-sig").partition("\n")[0] or None
        except (OSError, UnicodeError) as error:
            why = getattr(error, "strerror", "it is not UTF-8")
            raise BadInput(f"The file that {variable}_FILE names cannot be read: {why}.") from None
    return os.environ.get(variable) or None
