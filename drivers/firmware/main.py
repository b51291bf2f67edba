"""What a Raspberry Pi Pico runs when it starts: its pins, and the loop that serves its USB serial port."""

import os
import sys
import time

from machine import SPI, Pin, unique_id

from drivers.firmware.commands import BYPASS, NETWORK, OFF, Responder
from drivers.firmware.frames import LONGEST_FRAME
from drivers.firmware.potentiometers import Potentiometers
from drivers.firmware.quadrature import Quadrature

RELAY_SECONDS = 0.01  # to move and stop bouncing
CHAIN_SECONDS = 0.002  # between words for the potentiometers, in place of watching their RDY pins


class Relay:
    """One pole carries the signal. The other grounds the `contact` pin when the relay has really pulled in."""

    def __init__(self, coil: int, contact: int) -> None:
        self._coil = Pin(coil, Pin.OUT, value=0)
        self._contact = Pin(contact, Pin.IN, Pin.PULL_UP)

    def switch(self, on: bool) -> None:
        self._coil.value(on)
        time.sleep(RELAY_SECONDS)

    def is_on(self) -> bool:
        return not self._contact.value()


class Pico:
    """The `Hardware` of the reference board."""

    model = "pico-ad5293"

    def __init__(self) -> None:
        self.serial_number: str = unique_id().hex()
        self._network = Relay(coil=10, contact=11)
        self._output = Relay(coil=12, contact=13)
        self._encoder = Quadrature(Pin(2, Pin.IN, Pin.PULL_UP), Pin(3, Pin.IN, Pin.PULL_UP))
        self._spi = SPI(0, baudrate=250_000, polarity=0, phase=1, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
        self._sync = Pin(17, Pin.OUT, value=1)
        self._potentiometers = Potentiometers(self._transfer)

    def write_setting(self, resistor: int, setting: int) -> None:
        self._potentiometers.write(resistor, setting)

    def read_setting(self, resistor: int) -> int:
        return self._potentiometers.read(resistor)

    def write_route(self, route: str) -> None:
        self._output.switch(False)
        self._network.switch(route == NETWORK)
        self._output.switch(route != OFF)

    def read_route(self) -> str:
        if not self._output.is_on():
            return OFF
        return NETWORK if self._network.is_on() else BYPASS

    def read_count(self) -> int:
        return self._encoder.count()

    def _transfer(self, sent: bytes) -> bytes:
        received = bytearray(len(sent))
        self._sync.value(0)
        self._spi.write_readinto(sent, received)
        self._sync.value(1)
        time.sleep(CHAIN_SECONDS)
        return bytes(received)


def serve() -> None:
    pico = Pico()
    responder = Responder(pico, os.urandom(4).hex())
    try:
        while True:
            sys.stdout.buffer.write(responder.feed(sys.stdin.buffer.readline(LONGEST_FRAME)))
    finally:
        pico.write_route(OFF)


if __name__ == "__main__":
    serve()
