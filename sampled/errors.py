"""The one exception of the theory."""


class ModelError(ValueError):
    """A model cannot be read, or a method was asked for outside its range. The message says why and what to use."""
