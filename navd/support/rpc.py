"""JSON-RPC 2.0: a line in, a line or nothing out."""

import asyncio
import codecs
import logging
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec

from navd.protocol import METHODS, TOPICS, Message, Params
from navd.support.errors import InvalidValueError, NavdError
from navd.support.schema_errors import explain

Call = Callable[[str, Params], Awaitable[Any]]
LONGEST_LINE = 1 << 16
DEEPEST = 16
LARGEST_BATCH = 32
PARSE_ERROR, INVALID_REQUEST, NO_METHOD, INVALID_PARAMS, INTERNAL_ERROR = (
    -32700, -32600, -32601, -32602, -32603,
)  # fmt: skip
REFUSED = -32000

log = logging.getLogger(__name__)
_encode = msgspec.json.Encoder().encode
_WORDS = {
    PARSE_ERROR: "ParseError",
    INVALID_REQUEST: "InvalidRequest",
    NO_METHOD: "UnknownMethod",
    INVALID_PARAMS: InvalidValueError.code,
    INTERNAL_ERROR: "InternalError",
}


def notification(message: Message) -> bytes:
    return _encode({"jsonrpc": "2.0", "method": TOPICS[type(message)], "params": message}) + b"\n"


def refusal(number: int, message: str, code: str | None = None) -> bytes:
    """For a fault that belongs to no request."""
    return _encode(_error(None, number, message, code)) + b"\n"


def parse_params(method: str, params: dict[str, Any]) -> Params:
    given = {key: value for key, value in params.items() if value is not None}
    try:
        return msgspec.convert(given, METHODS[method][0])
    except msgspec.ValidationError as error:
        fault = explain(error, METHODS[method][0])
        raise InvalidValueError(f"The request has {fault}.") from error


async def answer(line: bytes, call: Call) -> bytes:
    try:
        document = msgspec.json.decode(line.removeprefix(codecs.BOM_UTF8))
        if line.count(b"[") + line.count(b"{") > DEEPEST and _is_too_deep(document):
            raise RecursionError
    except RecursionError:
        return refusal(INVALID_REQUEST, f"A request may nest at most {DEEPEST} deep.")
    except (msgspec.DecodeError, ValueError) as error:
        return refusal(
            PARSE_ERROR, f"The line is not UTF-8 JSON ({error}); send one JSON text a line."
        )
    if not isinstance(document, list):
        reply = await _answer_one(document, call)
        return _encode(reply) + b"\n" if reply else b""
    if not 0 < len(document) <= LARGEST_BATCH:
        return refusal(INVALID_REQUEST, f"A batch holds from 1 to {LARGEST_BATCH} requests.")
    replies = []
    for request in document:
        if reply := await _answer_one(request, call):
            replies.append(_encode(reply))
        await asyncio.sleep(0)  # lets other clients and the receiver in
    return b"[" + b",".join(replies) + b"]\n" if replies else b""


def _is_too_deep(document: Any) -> bool:
    level = [document]
    for _ in range(DEEPEST):
        inner = (node.values() if isinstance(node, dict) else node for node in level)
        level = [
            c
            for children in inner
            if not isinstance(children, str)
            for c in children
            if isinstance(c, dict | list)
        ]
    return bool(level)


async def _answer_one(request: Any, call: Call) -> dict[str, Any] | None:
    if not isinstance(request, dict):
        return _error(None, INVALID_REQUEST, "A request is a JSON object.")
    key, method, params = request.get("id"), request.get("method"), request.get("params", {})
    if isinstance(key, bool | dict | list):
        return _error(None, INVALID_REQUEST, "`id` is a string, a number or null.")
    if request.get("jsonrpc") != "2.0" or not isinstance(method, str):
        return _error(
            key, INVALID_REQUEST, 'A request has "jsonrpc": "2.0" and a `method` in quotes.'
        )
    if not isinstance(params, dict | list):
        return _error(key, INVALID_REQUEST, "`params` is an object, or is left out.")
    reply = await _carry_out(key, method, params, call)
    return reply if "id" in request else None


async def _carry_out(key: Any, method: str, params: Any, call: Call) -> dict[str, Any]:
    if method not in METHODS:
        return _error(
            key, NO_METHOD, f"There is no method {method[:80]!r}; use {', '.join(METHODS)}."
        )
    try:
        if params and isinstance(params, list):
            raise InvalidValueError("Parameters go by name; send an object, not an array.")
        result = await call(method, parse_params(method, params or {}))
    except NavdError as error:
        number = INVALID_PARAMS if isinstance(error, InvalidValueError) else REFUSED
        return _error(key, number, str(error), error.code)
    except Exception:
        log.exception("`%s` failed.", method)
        return _error(key, INTERNAL_ERROR, "navd failed on this request; its log has the details.")
    return {"jsonrpc": "2.0", "id": key, "result": result}


def _error(key: Any, number: int, message: str, code: str | None = None) -> dict[str, Any]:
    error = {"code": number, "message": message, "data": {"code": code or _WORDS[number]}}
    return {"jsonrpc": "2.0", "id": key, "error": error}
