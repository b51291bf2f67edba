"""The programmable board's MicroPython firmware. `frames` and `commands` need no hardware, and also run on the host."""
