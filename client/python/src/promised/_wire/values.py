"""Converts between Python's values and those of the API."""

from __future__ import annotations

import contextlib
import errno
import inspect
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, NoReturn, get_args

from google.protobuf.message import Message

from .._errors import InvalidArgumentError, RejectedError, RetryError, UnparsableError
from .._handles import Handle
from .._types import Cause, Content
from . import messages as v1
from .checks import check_text, describe, refuse
from .shapes import is_rich, plain_of

_MAX_VALUE_BYTES = 8 << 20
_MAX_MESSAGE_BYTES = 2 << 20
MAX_FAILURE_BYTES = 1_024
_MAX_KIND_BYTES = 128
_MOST_CAUSES = 16
_MAX_DEPTH = 256
# Below this, an integer needs neither a check nor the encoder.
_SMALL_INT = 1 << 64
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_JSON_TYPE = re.compile(r"\s*(application/|[^;]*\+)json\s*(;|$)", re.IGNORECASE)
_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False, separators=(",", ":"),
                            default=lambda value: plain_of("a value", value))
_DECODER = json.JSONDecoder()
_BYTES = (bytes, bytearray, memoryview)
_PLAIN = (type(None), str, int, float, dict, list, tuple, *_BYTES)

Fetched = Mapping[int, object]
"""The values that references stand for, by revision."""


class Opened(NamedTuple):
    """A value that has been fetched and decoded."""

    content: object
    type: str | None


def name_of(literal: object, value: int) -> Any:
    """The name of an enum's value. One that a later server has added is "unknown"."""
    names = get_args(literal)
    return names[value - 1] if 0 < value <= len(names) else "unknown"


def encode_value(what: str, value: object, allows_rich: bool = True) -> v1.Value:
    """Leaves the size to `check_sizes`, since a codec may change it."""
    if type(value) is int and -_SMALL_INT < value < _SMALL_INT:
        return v1.Value(json=str(value))
    if allows_rich and not isinstance(value, _PLAIN) and is_rich(type(value)):
        value = plain_of(what, value)
    if value is None:
        return v1.Value()
    if isinstance(value, str):
        return v1.Value(text=check_text(what, value))
    if isinstance(value, _BYTES):
        return v1.Value(blob={"data": bytes(value)})
    if isinstance(value, Content):
        if not isinstance(value.data, _BYTES):
            refuse(f"the data of {what}", "bytes", value.data)
        return v1.Value(blob={"data": bytes(value.data),
                              "content_type": check_text(f"the type of {what}", value.type)})
    _check_json(value, what, [], allows_rich)
    try:
        text = _ENCODER.encode(value)
    except ValueError as error:
        raise InvalidArgumentError(f"{what} cannot be written as JSON: {error}") from None
    return v1.Value(json=check_text(what, text))


def encode_result(what: str, value: object, allows_rich: bool = True) -> v1.Value:
    """For what a durable function or a step gives. Its effects have happened by then, so half of a
    character becomes U+FFFD and an exception its reason, where any other call would refuse them."""
    try:
        return encode_value(what, value, allows_rich)
    except InvalidArgumentError:
        return encode_value(what, _mended(value, ()), allows_rich)


def _mended(value: object, holders: tuple[int, ...]) -> object:
    if isinstance(value, str):
        return _SURROGATE.sub("\ufffd", value)
    if id(value) in holders or len(holders) == _MAX_DEPTH:
        return value
    holders = (*holders, id(value))
    if isinstance(value, RejectedError) and value.reason is not None:
        return _mended(value.reason, holders)
    if isinstance(value, BaseException):
        return message_of(value, _MAX_MESSAGE_BYTES)
    if isinstance(value, dict):
        return {_mended(key, holders) if isinstance(key, str) else key: _mended(item, holders)
                for key, item in value.items()}
    return [_mended(item, holders) for item in value] if isinstance(value, list | tuple) else value


def encode_reason(reason: object) -> v1.Value:
    """An exception stands for its type and message, and a RejectedError for its reason."""
    if isinstance(reason, RejectedError) and reason.reason is not None:
        # An aggregate's reasons may be ones that JSON cannot hold, and then its message must do.
        with contextlib.suppress(InvalidArgumentError):
            return encode_value("the reason", reason.reason)
    if isinstance(reason, BaseException):
        reason = message_of(reason, _MAX_MESSAGE_BYTES)
    return encode_value("the reason", reason)


def parts_of(error: BaseException) -> list[BaseException]:
    """The members of an exception group, which in Python 3.10 may be a library's own class."""
    parts = getattr(error, "exceptions", None)
    given = parts if isinstance(parts, list | tuple) else ()
    return [part for part in given if isinstance(part, BaseException)]


def causes_of(error: BaseException, most: float = math.inf) -> list[BaseException]:
    """The error, and then those that it was made from, nearest first."""
    causes, seen = [error], {id(error)}
    for each in causes:
        for cause in (*parts_of(each), each.__cause__):
            if cause is not None and id(cause) not in seen and len(causes) < most:
                seen.add(id(cause))
                causes.append(cause)
    return causes


def _own_message_of(error: BaseException) -> str:
    name, text = type(error).__name__, ""
    with contextlib.suppress(Exception):
        text = str(error)
    if text and not isinstance(error, RetryError | RejectedError):
        return f"{name}: {text}"
    return text or name


def _cut_to_fit(text: str, limit: int) -> str:
    return text.encode(errors="backslashreplace")[:limit].decode(errors="ignore")


def message_of(error: BaseException, limit: int) -> str:
    """The messages of the error and its causes as valid UTF-8, cut to fit in `limit` bytes."""
    text = ""
    for message in map(_own_message_of, causes_of(error, _MOST_CAUSES)):
        if message not in text:
            text += f": {message}" if text else message
    return _cut_to_fit(text, limit)


def _code_of(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno and error.errno in errno.errorcode:
        return errno.errorcode[error.errno]
    code = error.error_code if isinstance(error, RejectedError) else getattr(error, "code", None)
    return str(code) if isinstance(code, str | int) else ""


def kind_of(error: BaseException) -> v1.ErrorKind:
    """The name of the error's class, and the first code among it and its causes."""
    if isinstance(error, RejectedError):
        name, code = error.error_name or "", error.error_code or ""
    else:
        name = type(error).__name__
        code = next(filter(None, map(_code_of, causes_of(error, _MOST_CAUSES))), "")
    return v1.ErrorKind(name=_cut_to_fit(name, _MAX_KIND_BYTES),
                        code=_cut_to_fit(code, _MAX_KIND_BYTES))


def values_in(request: Message, what: str = "the value") -> Iterator[tuple[str, v1.Value]]:
    """The values that a request writes, each with its name for an error. Those of a Record's
    actions are left out, since each is encoded once, before it is put into any Record."""
    if isinstance(request, v1.Value):
        yield what, request
        return
    for field, held in request.ListFields():
        if isinstance(held, Message):
            is_input = field.name == "restart" or isinstance(request, v1.StepRequest)
            yield from values_in(held, "the input" if is_input else f"the {field.name}")


def check_sizes(request: Message) -> None:
    if request.ByteSize() <= _MAX_VALUE_BYTES:
        return
    for what, value in values_in(request):
        size = len(value.blob.data or (value.text or value.json).encode())
        if size > _MAX_VALUE_BYTES:
            raise InvalidArgumentError(
                f"{what} is {size} bytes long; the limit is {_MAX_VALUE_BYTES} (8 MiB). Store it "
                "elsewhere and pass its address")


def _check_json(value: object, what: str, path: list[object], allows_rich: bool) -> None:
    """The json module would write NaN, and turn the key 1 into "1"."""
    if value is None or isinstance(value, str | int):
        return
    if isinstance(value, float) and math.isfinite(value):
        return
    if allows_rich and is_rich(type(value)):
        return _check_json(plain_of(what, value), what, path, False)
    if not isinstance(value, dict | list | tuple):
        _refuse_json(what, path, value)
    if len(path) == _MAX_DEPTH:
        raise InvalidArgumentError(f"{what} holds itself, or is nested more than {_MAX_DEPTH} deep")
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(value, dict) and not isinstance(key, str):
            _refuse_json(f"a key of {what}", path, key)
        path.append(key)
        _check_json(item, what, path, allows_rich)
        path.pop()


def _refuse_json(what: str, path: list[object], value: object) -> NoReturn:
    advice = ""
    if isinstance(value, _BYTES):
        advice = "; bytes can only be a whole value"
    elif isinstance(value, Handle):
        advice = "; use its id"
    elif inspect.isawaitable(value):
        advice = "; await it first"
    elif is_rich(type(value)):
        advice = "; give the step's body a return hint, or the step a type="
    where = "".join(f"[{describe(key)}]" for key in path)
    raise InvalidArgumentError(
        f"{what}{where} is {describe(value)}, which JSON cannot hold{advice}")


def _parse_json(text: str | bytes) -> object:
    try:
        # Most of what `loads` does for a short text is to look for white space around it.
        if isinstance(text, str) and text and text[0] not in " \t\n\r\ufeff":
            value, end = _DECODER.raw_decode(text)
            if end == len(text):
                return value
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        # Python refuses an integer of thousands of digits.
        raise UnparsableError(f"a value cannot be read: {error}") from None


def decode_value(value: v1.Value, fetched: Fetched) -> object:
    form = value.WhichOneof("form")
    if form == "text":
        return value.text
    if form == "json":
        return _parse_json(value.json)
    if form == "blob":
        data = value.blob.data
        return _parse_json(data) if _JSON_TYPE.match(value.blob.content_type) else data
    if form == "list":
        return [decode_value(item, fetched) for item in value.list.items]
    if form == "outcome":
        return outcome_of(value.outcome, decode_value(content_of(value.outcome), fetched))
    if form == "reference":
        return fetched[value.reference.revision]
    return None


def content_of(holder: v1.Outcome | v1.Promise) -> v1.Value:
    return holder.reason if holder.state == v1.STATE_REJECTED else holder.value


def outcome_of(holder: v1.Outcome | v1.Promise, content: object) -> Any:
    """Returns the value, or a RejectedError."""
    if holder.state != v1.STATE_REJECTED:
        return content
    return RejectedError(content, name_of(Cause, holder.cause), holder.origin)


def content_type_of(value: v1.Value) -> str | None:
    form = value.WhichOneof("form")
    if form == "blob":
        return value.blob.content_type or "application/octet-stream"
    return {"text": "text/plain", "json": "application/json"}.get(form or "")


def references_in(value: v1.Value) -> Iterator[v1.Reference]:
    """Leaves out those that they hold in turn."""
    form = value.WhichOneof("form")
    if form == "reference":
        yield value.reference
    elif form == "outcome":
        yield from references_in(content_of(value.outcome))
    elif form == "list":
        for item in value.list.items:
            yield from references_in(item)
