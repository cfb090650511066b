"""Handles of promises on the server. The type of a handle's value is what you expect it to be, and
is not checked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Generic, TypeAlias

from typing_extensions import TypeVar, Unpack

from ._types import Snapshot, T_co, WriteResult

if TYPE_CHECKING:
    from ._async_client import AsyncClient
    from ._client import Client
    from ._options import (
        CallbackOptions,
        CancelOptions,
        HeartbeatOptions,
        SettleOptions,
        WaitOptions,
    )

T = TypeVar("T", default=Any)


class Handle(Generic[T_co]):
    """What the handles of both clients have. Any call that takes an id takes one of these too."""

    def __init__(self, id: str, written: WriteResult | None) -> None:
        self.id = id
        self.written = written
        """Whether the call that gave this handle made the promise. None if it was no write."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r})"


PromiseRef: TypeAlias = str | Handle[T]
"""A promise's id, or a handle of it."""


class RemotePromise(Handle[T_co]):
    """A `Client`'s handle of a promise."""

    def __init__(self, client: Client, id: str, written: WriteResult | None = None) -> None:
        super().__init__(id, written)
        self._client = client

    def result(self, **options: Unpack[WaitOptions]) -> T_co:
        """Waits for the value, through any outage. Raises RejectedError for a rejection."""
        return self._client.wait(self, **options)

    def get(self) -> Snapshot[T_co]:
        """Reads the promise as it is now."""
        return self._client.get(self)

    def cancel(self, reason: object = None, **options: Unpack[CancelOptions]) -> WriteResult:
        """Rejects the promise, of whatever kind, and cancels its descendants."""
        return self._client.cancel(self, reason, **options)


class Deferred(RemotePromise[T]):
    """A `Client`'s handle of a promise that callers settle."""

    def resolve(self, value: T | Handle[T] | None = None,
                **options: Unpack[SettleOptions]) -> WriteResult:
        """Fulfils it, or given a handle makes it follow that promise."""
        return self._client.resolve(self, value, **options)

    def reject(self, reason: object = None, **options: Unpack[SettleOptions]) -> WriteResult:
        """Rejects it."""
        return self._client.reject(self, reason, **options)

    def heartbeat(self, **options: Unpack[HeartbeatOptions]) -> None:
        """Shows that its resolver is alive."""
        self._client.heartbeat(self, **options)

    def callback_url(self, **options: Unpack[CallbackOptions]) -> str:
        """Gives an unguessable URL that a third party can POST to, to resolve it."""
        return self._client.callback_url(self, **options)


class AsyncRemotePromise(Handle[T_co]):
    """An `AsyncClient`'s handle of a promise. The methods are those of `RemotePromise`."""

    def __init__(self, client: AsyncClient, id: str, written: WriteResult | None = None) -> None:
        super().__init__(id, written)
        self._client = client

    async def result(self, **options: Unpack[WaitOptions]) -> T_co:
        return await self._client.wait(self, **options)

    async def get(self) -> Snapshot[T_co]:
        return await self._client.get(self)

    async def cancel(self, reason: object = None, **options: Unpack[CancelOptions]) -> WriteResult:
        return await self._client.cancel(self, reason, **options)


class AsyncDeferred(AsyncRemotePromise[T]):
    """An `AsyncClient`'s handle of a deferred. The methods are those of `Deferred`."""

    async def resolve(self, value: T | Handle[T] | None = None,
                      **options: Unpack[SettleOptions]) -> WriteResult:
        return await self._client.resolve(self, value, **options)

    async def reject(self, reason: object = None, **options: Unpack[SettleOptions]) -> WriteResult:
        return await self._client.reject(self, reason, **options)

    async def heartbeat(self, **options: Unpack[HeartbeatOptions]) -> None:
        await self._client.heartbeat(self, **options)

    async def callback_url(self, **options: Unpack[CallbackOptions]) -> str:
        return await self._client.callback_url(self, **options)
