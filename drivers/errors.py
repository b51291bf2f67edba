"""What a device can say when it cannot go on."""


class DeviceError(Exception):
    """A device failed or is out of reach. The message gives the cause and the remedy."""


class SettingError(DeviceError):
    """A device cannot do what the rig file asks. `key` is the place in that file, such as "daq.output"."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key
