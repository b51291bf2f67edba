"""The store: schema, migrations and queries over plain records."""

from db.errors import NotFound, StoreError, Unavailable, Unusable
from db.records import STATUSES, Channel, NewRun, RunRecord, RunSummary
from db.store import Store

__all__ = [
    "STATUSES",
    "Channel",
    "NewRun",
    "NotFound",
    "RunRecord",
    "RunSummary",
    "Store",
    "StoreError",
    "Unavailable",
    "Unusable",
]
