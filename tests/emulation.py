"""`hilbench emulate` in another process."""

import json
import subprocess
from collections.abc import Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import tomlkit

from bench.lab.control import ask
from tests.support import HILBENCH


@dataclass(frozen=True)
class Emulated:
    rig: Path
    control: str
    process: subprocess.Popen

    def probe(self):
        """The truth: time, dac_volts, enabled, watchdog_expired, output, speed, peak_drive and tasks."""
        return ask(self.control, "probe")

    def inject(self, device, fault, **options):
        """`device` is "card" or "board". docs/lab.md lists the faults."""
        ask(self.control, "inject", device=device, fault=fault, options=options)


@contextmanager
def emulated(folder, rig="motor", profile="pcie-x"):
    """`rig` is a name, a path or a rig's tables."""
    if isinstance(rig, Mapping):
        tables, rig = rig, Path(folder) / "to-emulate.toml"
        rig.write_text(tomlkit.dumps(tables), encoding="utf-8")
    out = Path(folder) / f"emulated-{profile}.toml"
    command = [*HILBENCH, "emulate", "--rig", str(rig), "--rig-out", str(out), "--profile", profile, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield Emulated(out, _first_value(process.stdout)["control"], process)
        finally:
            process.kill()


def _first_value(lines):
    text = ""
    for line in lines:
        text += line
        if line.rstrip() == "}":
            break
    assert '"control"' in text, f"The emulator did not start: {text}"
    return json.loads(text)
