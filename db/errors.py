"""What the store raises."""


class StoreError(Exception):
    """The store could not do what was asked."""


class NotFound(StoreError):
    """No run has this id."""


class Unusable(StoreError):
    """Trying again will not help: the database is missing, damaged, read-only, newer or not ours, or its URL is bad."""


class Unavailable(StoreError):
    """Trying again may help: the database is locked, its disk is full or its server is gone."""
