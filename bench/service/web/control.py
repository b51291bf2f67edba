"""The routes that show the bench's state, start runs and stop them."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response

from bench.service import requests
from bench.service.admission import Admission
from bench.service.line import Line
from bench.service.link import Link
from bench.service.protocol import MAX_REQUEST_BYTES, Json, decode, encode, is_id
from bench.service.reception import Reception

_STATUS_OF = {"queued": 202, "running": 202, "finished": 200, "invalid": 422, "busy": 429}
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"description": "A repeat of a request that has finished, with its run."},
    202: {"description": "Queued, or a repeat of a request that is queued or running."},
    409: {"description": "Rejected: disarmed, expired, aborted or a fault."},
    422: {"description": "Rejected: invalid."},
    429: {"description": "Rejected: too frequent, or the queue is full."},
    503: {"description": "Not decided. Send it again with the same id."},
}


def control_routes(line: Line, reception: Reception, admission: Admission, link: Link | None) -> APIRouter:
    routes = APIRouter(tags=["Control"])

    @routes.get("/status")
    async def status() -> Json:
        """What the MQTT topic `status` holds, and whether the broker is connected (null without one)."""
        return {**line.status, "mqtt": link and link.connected}

    @routes.get("/live")
    async def live(run_id: int = 0, seen: Annotated[int, Query(ge=0)] = 0) -> Json:
        """The status, and the latest run's points. If that is still `run_id`, the first `seen` are left out."""
        trace = line.trace
        return {"status": await status(), "trace": trace and trace.since(seen if trace.run_id == run_id else 0)}

    @routes.get("/experiments")
    async def experiments() -> Json:
        """The served experiments, and the keys that a request may set."""
        served = await asyncio.to_thread(admission.catalogue.described)
        return {"experiments": served, "open_keys": admission.policy.open_keys}

    request_body = _body(requests.Request.model_json_schema(), requests.EXAMPLE)

    @routes.post("/requests", status_code=202, responses=_ANSWERS, openapi_extra=request_body)
    async def request_a_run(request: Request) -> Response:
        """Queue a run. A repeat of an id starts nothing, and gets the first one's answer."""
        answer = await reception.request(await _bounded_body(request))
        if answer is None:
            raise HTTPException(503, "The bench cannot take requests now. Send it again, with the same id.")
        code = _STATUS_OF.get(answer.get("cause") or answer["state"], 409)
        return Response(encode(answer), code, media_type="application/json")

    @routes.get("/requests/{request_id}")
    async def answer(request_id: str) -> Response:
        """The latest answer to a request, however it came."""
        if not is_id(request_id) or (found := await reception.answer_of(request_id)) is None:
            raise HTTPException(404, "There is no such request.")
        return Response(encode(found), media_type="application/json")

    @routes.post("/abort", openapi_extra=_body({"type": "object", "properties": {"id": {"type": "string"}}}, "{}"))
    async def abort(request: Request) -> Json:
        """Stop one request or, with no id, the running experiment and the whole queue."""
        return {"aborted": reception.abort(await _bounded_body(request))}

    return routes


def _body(schema: Json, example: str) -> Json:
    """Bodies are only described here. The reception reads their bytes, exactly as it reads those from MQTT."""
    return {"requestBody": {"content": {"application/json": {"schema": schema, "example": decode(example.encode())}}}}


async def _bounded_body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_REQUEST_BYTES:
            break
    return body
