"""Run every benchmark, or those named, each in a fresh process: python -m benchmarks [NAME ...]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main(wanted: list[str]) -> int:
    known = sorted(path.stem for path in HERE.glob("[a-z]*.py"))
    if unknown := set(wanted) - set(known):
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
    failed = 0
    with tempfile.TemporaryDirectory() as state:
        environment = {**os.environ, "HILBENCH_STATE_DIR": state, "HILBENCH_DB": "", "OPENBLAS_NUM_THREADS": "1"}
        for name in wanted or known:
            print(f"\n## {name}\n", flush=True)
            command = [sys.executable, "-m", f"benchmarks.{name}"]
            failed |= subprocess.run(command, cwd=HERE.parent, env=environment, check=False).returncode
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
