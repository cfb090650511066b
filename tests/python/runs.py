"""Runs a scenario against durable functions that are served in the test's own process."""

import asyncio
import inspect
import time


def with_functions(server, functions, scenario, **options):
    """Every wait suspends a run, so whatever follows one is also replayed."""
    async def main():
        async with server.async_client(**options) as promised:
            promised.serve(functions, linger=0)
            return await asyncio.wait_for(scenario(promised), 60)

    return asyncio.run(main())


async def until(look, holds=bool):
    end = time.monotonic() + 60
    while not holds(await seen if inspect.isawaitable(seen := look()) else seen):
        assert time.monotonic() < end
        await asyncio.sleep(0.01)


async def reaches(run, stage):
    await until(run.get, lambda snapshot: snapshot.step.stage == stage)
