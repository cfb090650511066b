"""A run's calls to the server about its children."""

from __future__ import annotations

import asyncio
from typing import Literal

from .._errors import InvalidArgumentError, PromisedError, quote
from .._rpc.connection import Connection
from .._rpc.session import CallType
from .._types import Kind
from .._wire import messages as v1
from .._wire.values import name_of

_OVERLOAD_PAUSE = 0.25

OperationType = Literal["step", "sleep", "promise", "wait", "call"]


def can_be(child: v1.Promise, type: OperationType) -> bool:
    """Whether an operation of this type could have made the child."""
    if child.kind != {"sleep": v1.KIND_TIMER, "call": v1.KIND_SUBMIT}.get(type, v1.KIND_DEFERRED):
        return False
    return bool(child.adopted) if type == "wait" else type != "step" or child.implicit


def mismatch(child: v1.Promise) -> InvalidArgumentError:
    return InvalidArgumentError(f"{quote(child.id)} is stored as a {name_of(Kind, child.kind)} "
                                "that this call did not make; give the operation a new name, or "
                                "make a signal with the run as its parent")


async def list_children(connection: Connection, parent: str) -> tuple[dict[str, v1.Promise], int]:
    """Gives the children by id, and the revision up to which they show every settlement."""
    request = v1.ListRequest(namespace=connection.settings.namespace, parent=parent)
    children: dict[str, v1.Promise] = {}
    while True:
        page = await connection.read("List", request, v1.ListResponse, "endless")
        children.update((child.id, child) for child in page.promises)
        if not page.next_page_token:
            return children, page.revision
        request.page_token = page.next_page_token


async def insist(connection: Connection, request: v1.Call, type: CallType) -> v1.Answer:
    """Makes a call through any outage or overload."""
    while True:
        try:
            return (await connection.call(request, type, "endless")).answer
        except PromisedError as error:
            if error.code != "resource-exhausted":
                raise
        await asyncio.sleep(_OVERLOAD_PAUSE)
