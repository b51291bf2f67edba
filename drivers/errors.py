"""What a device can say when it cannot go on."""

UNSAFE = "THE RIG MAY STILL BE DRIVEN"


class DeviceError(Exception):
    """A device failed or is out of reach. The message gives the cause and the remedy."""


class SettingError(DeviceError):
    """A device cannot do what the rig file asks. `key` is the place in that file, such as "daq.output"."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def loudly(cause: object) -> str:
    """Why a rig could not be made safe, in words that nobody overlooks."""
    return str(cause) if UNSAFE in str(cause) else f"{UNSAFE}. Switch the amplifier off. {cause}"
