"""`hilbench --help` beside importing `scipy.signal`."""

import statistics
import subprocess
import sys
import time

COMMANDS = {
    '`python -c "import scipy.signal"`': [sys.executable, "-c", "import scipy.signal"],
    "`hilbench --help`": [sys.executable, "-m", "bench", "--help"],
}
ROUNDS = 11


def seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def main() -> None:
    rounds = [[seconds(command) for command in COMMANDS.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print("| Command | Seconds | Ratio |\n|---|---|---|")
    for name, median in zip(COMMANDS, medians, strict=True):
        print(f"| {name} | {median:.2f} | {median / medians[0]:.2f} |")


if __name__ == "__main__":
    main()
