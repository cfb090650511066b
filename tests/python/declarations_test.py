"""A user's type checker must see the right types, and catch mistakes."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
from datetime import datetime
from typing import Any
from typing_extensions import assert_type
from promised import AsyncClient, Client, Context, Deferred, Task, durable

def add(task: Task[int]) -> int:
    return task.input + 1

with Client() as promised:
    paid: Deferred[dict[str, int]] = promised.create("paid", timeout="10m")
    assert_type(paid.result(), dict[str, int])
    assert_type(promised.wait(paid), dict[str, int])
    assert_type(promised.wait("id"), Any)
    assert_type(paid.get().value, dict[str, int] | None)
    assert_type(promised.all([paid, "id"]).result(), list[Any])
    promised.work("add", add, concurrency=8).run()
    promised.work("child", lambda task: promised.create(task.input, fence=task))
    paid.resolve("30")  # type: ignore[arg-type]
    promised.submit("add").resolve(1)  # type: ignore[attr-defined]
    promised.create("a", timout="1s")  # type: ignore[call-arg]
    promised.list(state="done")  # type: ignore[arg-type]

async def fetch() -> str:
    return ""

@durable("double")
async def double(ctx: Context, number: int) -> int:
    assert_type(await ctx.step("fetch", lambda: fetch()), str)
    assert_type(ctx.scheduled_time, datetime | None)
    return await ctx.step("twice", lambda: number * 2)

@durable("count")
async def count(ctx: Context, total: int) -> int:
    async for message in ctx.inbox("add", int):
        assert_type(message.value, int)
        return ctx.restart(total + message.value)
    assert_type(await ctx.promise("go", type=bool), bool)
    assert_type(await ctx.start("next", double, 1), str)
    return total

@durable("forever")
async def forever(ctx: Context, _: None) -> object:
    return ctx.restart()

async def main(client: AsyncClient) -> None:
    assert_type(await (await client.start(double, 4)).result(), int)
    assert_type(await client.ask("a", "add", 1, type=int | str, start=count, input=0), int | str)
    assert_type(await client.last("a", "t", type=list[int]), list[int] | None)
    assert_type(await client.wait("a", type=int), int)
    assert_type(await client.handle("a").result(type=str), str)
    async for item in client.read("a", "t", type=str):
        assert_type(item.value, str)
    await client.schedule("s", double, 4, cron="@daily", overlap="wait", group="acme", priority=-1)
    await client.schedule("s", "queue", {"any": "value"}, every="1h")
    await client.schedule("s", double, "4", every="1h")  # type: ignore[misc]
    await client.schedule("s", "queue", every="1h", catch_up="some")  # type: ignore[arg-type]
    assert_type(await client.advance("30d"), datetime)
    await client.serve([double], concurrency=100).run()
    assert_type(await (await client.timer("1s")).result(), None)
    async for settled in client.watch(prefix="order/"):
        assert_type(settled.revision, int)
"""


def test_strict_mypy_agrees_with_a_users_program():
    cache = Path(sys.prefix) / "mypy-cache"
    run = subprocess.run([sys.executable, "-m", "mypy", "--strict", "--cache-dir", cache,
                          "-c", PROGRAM], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
