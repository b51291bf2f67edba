"""X4 quadrature counting on two PIO state machines of an RP2040, one for the edges of each channel."""

# The PIO assembler supplies the names of its instructions while it runs.
# ruff: noqa: F821
# mypy: disable-error-code="name-defined, import-not-found, untyped-decorator"

import rp2
from machine import Pin

PIO_HERTZ = 10_000_000  # an edge takes four cycles at most


@rp2.asm_pio(autopush=True, push_thresh=32)
def _count_edges() -> None:
    # X tallies the edges that lead the other channel, and Y those that follow it. Each tally is one decrement,
    # the only arithmetic that a PIO has, so a register is never caught halfway through a change.
    label("low")
    wait(1, pin, 0)
    jmp(pin, "rose_after")
    jmp(x_dec, "high")
    jmp("high")
    label("rose_after")
    jmp(y_dec, "high")
    label("high")
    wait(0, pin, 0)
    jmp(pin, "fell_before")
    jmp(y_dec, "low")
    jmp("low")
    label("fell_before")
    jmp(x_dec, "low")


_FETCH_X = rp2.asm_pio_encode("in_(x, 32)", 0)
_FETCH_Y = rp2.asm_pio_encode("in_(y, 32)", 0)


class Quadrature:
    """Counts up while A leads B, from any origin. The count is right modulo 2**32."""

    def __init__(self, a: Pin, b: Pin) -> None:
        self._a = rp2.StateMachine(0, _count_edges, freq=PIO_HERTZ, in_base=a, jmp_pin=b)
        self._b = rp2.StateMachine(1, _count_edges, freq=PIO_HERTZ, in_base=b, jmp_pin=a)
        self._a.active(1)
        self._b.active(1)

    def count(self) -> int:
        return _net_lead(self._a) - _net_lead(self._b)


def _net_lead(machine: rp2.StateMachine) -> int:
    machine.exec(_FETCH_Y)
    machine.exec(_FETCH_X)
    return int(machine.get() - machine.get())
