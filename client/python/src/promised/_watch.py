from __future__ import annotations

import contextlib
from collections import deque

from typing_extensions import Self

from . import _background
from ._subscription import Subscription
from ._types import Snapshot


class _Reader:
    def __init__(self, subscription: Subscription) -> None:
        self._revision: int | None = None
        self._subscription = subscription
        self._batch: deque[Snapshot | int] = deque()
        self._closed = False

    @property
    def revision(self) -> int | None:
        """All that it selects up to this revision has been given to the loop. Resume after it."""
        return self._subscription.first_revision if self._revision is None else self._revision

    def close(self) -> None:
        """Ends the loop over the watch. Any thread may call this."""
        self._closed = True
        loop = self._subscription.loop
        if not _background.is_inherited(loop):
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                loop.call_soon_threadsafe(self._subscription.close)

    __del__ = close

    def _take(self) -> Snapshot | None:
        while self._batch and not self._closed:
            first = self._batch.popleft()
            if not isinstance(first, int):
                self._revision = first.revision
                return first
            self._revision = first
        _background.check_not_inherited(self._subscription.loop, "the watch")
        return None

    def _refill(self, batch: list[Snapshot | int]) -> None:
        self._batch.extend(batch)
        self._closed = self._closed or not batch


class Watch(_Reader):
    """An iterator of settlements, for one thread. It reads only a little ahead of its loop."""

    def __init__(self, subscription: Subscription) -> None:
        super().__init__(subscription)
        _background.run(subscription.started())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Snapshot:
        async def refill() -> None:
            self._refill(await self._subscription.next_batch())

        while not (snapshot := self._take()):
            if self._closed:
                raise StopIteration
            _background.run(refill())
        return snapshot


class AsyncWatch(_Reader):
    """The same for asyncio. `async with` waits until the server has begun the watch."""

    async def started(self) -> None:
        """Returns once the server has begun the watch. It then misses nothing that settles."""
        await self._subscription.started()

    async def __aenter__(self) -> Self:
        await self.started()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Snapshot:
        while not (snapshot := self._take()):
            if self._closed:
                raise StopAsyncIteration
            self._refill(await self._subscription.next_batch())
        return snapshot
