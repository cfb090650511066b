"""What is particular to Python's durable functions. tests/durable has what all languages share."""

import asyncio
import gc
import sys
import weakref

import pytest

from promised import RejectedError, durable


def serve(server, body, scenario):
    async def main():
        async with server.async_client() as promised:
            @durable("f")
            async def function(ctx, _):
                return await body(ctx, promised)

            promised.serve([function], linger=0)
            return await scenario(promised, await promised.start(function, id="run"))

    return asyncio.run(main())


async def result(_, run):
    return await run.result(timeout=60)


@pytest.mark.parametrize("wrong", [
    lambda _: asyncio.sleep(1), lambda _: asyncio.to_thread(print),
    lambda promised: promised.create(), lambda _: asyncio.wait_for(asyncio.Future(), 1)])
def test_awaiting_what_is_not_durable_says_what_to_do(promised_server, wrong):
    with pytest.raises(RejectedError, match="use ctx.sleep for time"):
        serve(promised_server, lambda _, promised: wrong(promised), result)


def test_a_suspended_run_is_freed_and_its_finally_blocks_make_no_durable_call(promised_server):
    class Local:
        pass

    locals_seen = []

    async def body(ctx, _):
        async def branch(name):
            local = Local()
            locals_seen.append(weakref.ref(local))
            try:
                return await ctx.promise(name)
            finally:
                await ctx.step(f"after {name}", int)

        if sys.version_info < (3, 11):
            return await asyncio.gather(branch("a"), branch("b"))
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(branch(name)) for name in "ab"]
        return [task.result() for task in tasks]

    async def scenario(promised, run):
        while (await run.get()).step.stage != "suspended":
            await asyncio.sleep(0.01)
        gc.collect()
        assert [each() for each in locals_seen] == [None, None]
        assert [child.id async for child in promised.list(parent=run)] == ["run/a", "run/b"]
        for name in "ab":
            await promised.resolve(f"run/{name}", name)
        return await run.result(timeout=60)

    assert serve(promised_server, body, scenario) == ["a", "b"]


def test_a_cancellation_inside_the_function_or_a_body_does_not_end_the_run(promised_server):
    async def gives_up():
        inner = asyncio.ensure_future(asyncio.sleep(60))
        inner.cancel()
        await inner

    async def body(ctx, promised):
        loser = ctx.wait("other")
        await asyncio.wait([loser, ctx.sleep("now", 0)], return_when=asyncio.FIRST_COMPLETED)
        loser.cancel()
        with pytest.raises(RejectedError, match="was cancelled"):
            await ctx.step("gives up", gives_up)
        await ctx.step("tell", lambda: promised.resolve("other", "told"))
        return await ctx.wait("other")

    assert serve(promised_server, body, result) == "told"


def test_a_body_may_block_or_use_the_client_and_gives_its_value_as_stored(promised_server):
    async def body(ctx, promised):
        pair = await ctx.step("pair", lambda: (1, 2))
        signal = ctx.promise("signal")
        await ctx.step("tell", lambda: promised.resolve(f"{ctx.id}/signal", "told"))
        return [type(pair).__name__, await signal]

    assert serve(promised_server, body, result) == ["list", "told"]
