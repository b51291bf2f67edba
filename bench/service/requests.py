"""A request as it arrives: its bytes, its id and its form."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator
from pydantic_core import from_json

from bench.service.protocol import ID_PATTERN, ID_RULE, MAX_REQUEST_BYTES, Refusal, decode, is_id
from experiments.errors import BadInput
from experiments.sections import Name, Section, mistake

EXAMPLE = '{"id": "a1", "experiment": "position-step", "set": {"reference.amplitude": 100}}'
RECORD_KEYS = ("period", "duration", "trigger")

_WRITTEN_ID = re.compile(rf'"id"\s*:\s*"({ID_PATTERN})"'.encode())


class Request(Section):
    """One run: a served experiment, or a recording of the rig's sensors."""

    id: Annotated[str, Field(pattern=f"^{ID_PATTERN}$", description="The caller's choice. It runs at most once.")]
    experiment: Annotated[Name | None, Field(description="The name of a served experiment.")] = None
    record: Annotated[dict[str, Any] | None, Field(description=f"A recording: {', '.join(RECORD_KEYS)}.")] = None
    set: dict[str, Any] = Field(default_factory=dict, description="Overrides by dotted key.", max_length=100)
    expires: Annotated[datetime | None, Field(description="It never starts later. ISO 8601 or Unix time.")] = None

    @field_validator("expires")
    @classmethod
    def _in_utc(cls, time: datetime | None) -> datetime | None:
        return time.replace(tzinfo=UTC) if time and not time.tzinfo else time

    @model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if (self.experiment is None) == (self.record is None):
            raise mistake("experiment", f'give either this or "record", as in {EXAMPLE}')
        if any(key not in RECORD_KEYS for key in self.record or ()):
            raise mistake("record", f"this has the keys {', '.join(RECORD_KEYS)} only.")
        return self

    @property
    def title(self) -> str:
        return self.experiment or "recording"


def id_of(payload: bytes) -> str | None:
    """The id to answer to, even of a request that is cut short or too long to read."""
    if len(payload) <= MAX_REQUEST_BYTES and (data := decode(payload)) is not None:
        found = str(data["id"]) if type(data.get("id")) is int else data.get("id")
        return found if is_id(found) else None
    written = _WRITTEN_ID.search(payload[:MAX_REQUEST_BYTES]) or _WRITTEN_ID.search(payload[-1024:])
    return written[1].decode() if written else None


def read_request(payload: bytes) -> Request:
    if len(payload) > MAX_REQUEST_BYTES:
        raise Refusal("invalid", f"The request is too large: the limit is {MAX_REQUEST_BYTES:,} bytes.")
    try:
        data = from_json(payload.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise Refusal("invalid", f"The request is not JSON ({error}). Write it as in {EXAMPLE}") from None
    if id_of(payload) is None:
        raise Refusal("invalid", f'A request is a JSON object with an "id" of {ID_RULE}, as in {EXAMPLE}')
    try:
        return Request.read(data, "The request")
    except BadInput as error:
        raise Refusal("invalid", str(error)) from None
