"""Serves a function that tells which span it runs in, until its standard input closes."""

import asyncio
import sys

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider

from promised import AsyncClient, durable


async def own_span():
    span = trace.get_current_span()
    return {"Trace": f"{span.context.trace_id:032x}", "Parent": f"{span.parent.span_id:016x}"}


@durable("quote")
async def quote(ctx, items):
    return {"Euros": 10 * len(items), **await ctx.step("span", own_span)}


async def main():
    async with AsyncClient() as client:
        client.serve([quote])
        await asyncio.to_thread(sys.stdin.read)


trace.set_tracer_provider(TracerProvider())
asyncio.run(main())
