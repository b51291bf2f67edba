"""Our packages have common names. Say so plainly when a user's own module hides one."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadows() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in ("db", "drivers", "experiments", "sampled"):
        loaded = sys.modules.get(name)
        found = getattr(loaded, "__file__", None) if loaded else getattr(find_spec(name), "origin", None)
        if found and Path(found).resolve() != home / name / "__init__.py":
            culprit = Path(found).parent if Path(found).stem == "__init__" else Path(found)
            raise ImportError(
                f'{culprit} hides the package "{name}" that hilbench needs. '
                f"Rename yours, for example to my_{culprit.name}, or move it out of Python's path."
            )
