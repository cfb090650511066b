from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Iterable, Sequence

from .._worker import AsyncWorker


class Workers:
    """The workers of several durable functions, as one. The methods are those of `AsyncWorker`."""

    def __init__(self, workers: Sequence[AsyncWorker]) -> None:
        self._workers = workers

    async def run(self) -> None:
        async def run_one(worker: AsyncWorker) -> None:
            try:
                await worker.run()
            finally:
                # If one cannot lease, the others finish what they have.
                await self.drain(wait=False)

        await self._all(map(run_one, self._workers))

    async def drain(self, *, wait: bool = True) -> None:
        """Takes no more runs, and goes on with those that it has until they end or suspend."""
        await self._all(worker.drain(wait=wait) for worker in self._workers)

    async def stop(self, *, wait: bool = True) -> None:
        await self._all(worker.stop(wait=wait) for worker in self._workers)

    @staticmethod
    async def _all(calls: Iterable[Awaitable[None]]) -> None:
        for outcome in await asyncio.gather(*calls, return_exceptions=True):
            if outcome:
                raise outcome
