"""Usage: client_load.py SERVER WORKLOAD SIZE. Prints the figures of one workload, as JSON."""

import asyncio
import gc
import json
import os
import sys
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from promised import AsyncClient

SERVER, WORKLOAD, SIZE = sys.argv[1:]
promised = AsyncClient(SERVER)


async def run_callers(go_on: Callable[[str], bool]) -> None:
    """Runs create and resolve in 64 loops, while `go_on` holds."""
    async def caller() -> None:
        while go_on(id := os.urandom(16).hex()):
            await promised.create(id)
            await promised.resolve(id, id + id)

    await asyncio.gather(*(caller() for _ in range(64)))


async def callers(seconds: int) -> dict[str, float]:
    """The workload of `promisectl bench callers`."""
    undelivered: set[str] = set()
    delivered = 0

    def begin(id: str) -> bool:
        if time.monotonic() >= start + seconds:
            return False
        undelivered.add(id)
        return True

    async with AsyncClient(SERVER) as subscriber, subscriber.watch() as watch:
        start = time.monotonic()
        load = asyncio.create_task(run_callers(begin))
        async for settled in watch:
            undelivered.remove(settled.id)
            assert settled.value == settled.id * 2
            delivered += 1
            if not undelivered and time.monotonic() >= start + seconds:
                break
        await load
        return {"rate": delivered / (time.monotonic() - start)}


async def calls(count: int) -> None:
    left = iter(range(count // 2))
    await run_callers(lambda _: next(left, None) is not None)


async def abandon_waits(count: int) -> None:
    """Each wait reaches the server before it is abandoned."""
    never = await promised.create()
    for _ in range(count // 1_000):
        waits = [asyncio.create_task(never.result()) for _ in range(1_000)]
        await asyncio.create_task(never.get())
        assert all(wait.cancel() for wait in waits)
        await asyncio.wait(waits)


async def memory(work: Callable[[int], Awaitable[None]]) -> dict[str, float]:
    """The resident memory after a fifth of the work, and after all."""
    sizes = {}
    for when, fifths in (("after a fifth", 1), ("at the end", 4)):
        await work(int(SIZE) // 5 * fifths)
        gc.collect()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        sizes[when] = pages * os.sysconf("SC_PAGESIZE")
    return sizes


async def main() -> dict[str, float]:
    async with promised:
        if WORKLOAD == "callers":
            return await callers(int(SIZE))
        return await memory(calls if WORKLOAD == "calls" else abandon_waits)


print(json.dumps(asyncio.run(main())))
