"""Opens the values in a response: reads those that came as references, since they were too large or
too deep, and decodes them."""

from __future__ import annotations

import asyncio

from ._codec import Coder
from ._errors import CodecError, PromisedError, error_of, quote
from ._rpc.connection import Connection
from ._rpc.retry import Policy
from ._types import Snapshot
from ._wire import messages as v1
from ._wire.reports import snapshot_of
from ._wire.shapes import Shape
from ._wire.values import (
    Opened,
    content_of,
    content_type_of,
    decode_value,
    outcome_of,
    references_in,
)

_READS_AT_ONCE = 8
_FLAT = (None, "text", "json", "blob")


def is_whole(connection: Connection, value: v1.Value) -> bool:
    """Whether `open_whole` can open it, with nothing to wait for."""
    form = value.WhichOneof("form")
    if connection.coder.codec:
        return form is None
    return form in _FLAT or next(references_in(value), None) is None


def open_whole(value: v1.Value) -> Opened | PromisedError:
    try:
        return Opened(decode_value(value, {}), content_type_of(value))
    except PromisedError as error:
        return error


def _joined(pages: list[v1.Value]) -> v1.Value:
    whole = pages[0]
    form = whole.WhichOneof("form")
    if form == "blob":
        whole.blob.data = b"".join(page.blob.data for page in pages)
    elif form in ("text", "json"):
        setattr(whole, form, "".join(getattr(page, form) for page in pages))
    else:
        for page in pages[1:]:
            whole.MergeFrom(page)
    return whole


async def _read_whole(connection: Connection, policy: Policy, reference: v1.Reference) -> v1.Value:
    request = v1.ReadValueRequest(namespace=connection.settings.namespace, in_parts=True,
                                  revision=reference.revision, proof=reference.proof)
    pages = []
    while True:
        page = await connection.read("ReadValue", request, v1.ReadValueResponse, policy)
        pages.append(page.value)
        if not page.next_page_token:
            return _joined(pages)
        request.page_token = page.next_page_token


async def _read_references(connection: Connection, policy: Policy, id: str,
                           content: v1.Value) -> dict[int, v1.Value]:
    first = list(references_in(content))
    size, limit = sum(reference.size for reference in first), connection.settings.max_result_bytes
    if size > limit:
        raise error_of("resource-exhausted", f"the result of {quote(id)} is {size} bytes long; the "
                       f"limit is {limit}. Read its inputs one by one, or raise max_result_bytes")
    values: dict[int, v1.Value] = {}
    wanted = {reference.revision: reference for reference in first}
    while wanted:
        batch = dict(wanted.popitem() for _ in range(min(len(wanted), _READS_AT_ONCE)))
        read = await asyncio.gather(
            *(_read_whole(connection, policy, reference) for reference in batch.values()))
        values.update(zip(batch, read, strict=True))
        wanted.update((reference.revision, reference) for value in read
                      for reference in references_in(value) if reference.revision not in values)
    return values


async def open_value(connection: Connection, policy: Policy, id: str, value: v1.Value,
                     coder: Coder | None = None) -> Opened:
    """Leaves `value` as it is, so that it can be opened again."""
    if is_whole(connection, value):
        return Opened(decode_value(value, {}), content_type_of(value))
    coder, content = coder or connection.coder, v1.Value()
    content.CopyFrom(value)
    values = await _read_references(connection, policy, id, content)
    for each in (content, *values.values()):
        await coder.decode(each)
    # A list settles after its items, so this order needs no recursion, however deep they nest.
    fetched: dict[int, object] = {}
    for revision in sorted(values):
        fetched[revision] = decode_value(values[revision], fetched)
    typed = values[content.reference.revision] if content.HasField("reference") else content
    return Opened(decode_value(content, fetched), content_type_of(typed))


async def open_outcome(connection: Connection, policy: Policy, id: str,
                       holder: v1.Promise | v1.Outcome) -> object:
    """Gives the value, or a RejectedError."""
    value = content_of(holder)
    if is_whole(connection, value):
        return outcome_of(holder, decode_value(value, {}))
    return outcome_of(holder, (await open_value(connection, policy, id, value)).content)


async def try_to_open(connection: Connection, policy: Policy, id: str,
                      value: v1.Value) -> Opened | PromisedError:
    """A value that cannot be had fails only where it is used, so that those behind it are seen."""
    try:
        return await open_value(connection, policy, id, value)
    except PromisedError as error:
        if isinstance(error, CodecError) or error.code in ("resource-exhausted", "not-found"):
            return error
        raise


async def fetch_snapshot(connection: Connection, policy: Policy, promise: v1.Promise,
                         shape: Shape | None = None) -> Snapshot:
    opened = await try_to_open(connection, policy, promise.id, content_of(promise))
    return snapshot_of(promise, opened, shape)
