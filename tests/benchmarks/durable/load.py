"""Usage: load.py SERVER SECONDS. Prints the figures of load.js's `callers`, for Python."""

import asyncio
import functools
import json
import statistics
import sys
import time

from promised import AsyncClient, Context, durable


async def add_one(number: int) -> int:
    return number + 1


@durable("three")
async def three(ctx: Context, number: int) -> int:
    for name in "abc":
        number = await ctx.step(name, functools.partial(add_one, number))
    return number


async def run_callers(client: AsyncClient, callers: int, seconds: float) -> tuple[float, float]:
    """Gives the rate, and the median in milliseconds."""
    times: list[float] = []
    start = time.monotonic()

    async def caller() -> None:
        while (began := time.monotonic()) < start + seconds:
            number = len(times)
            assert await (await client.start(three, number)).result() == number + 3
            times.append(time.monotonic() - began)

    await asyncio.gather(*(caller() for _ in range(callers)))
    return len(times) / (time.monotonic() - start), statistics.median(times) * 1000


async def main(server: str, seconds: float) -> None:
    async with AsyncClient(server) as client:
        client.serve([three])
        rate, _ = await run_callers(client, 64, seconds)
        _, median = await run_callers(client, 1, seconds)
    print(json.dumps({"rate": rate, "median_ms": median}))


asyncio.run(main(sys.argv[1], float(sys.argv[2])))
