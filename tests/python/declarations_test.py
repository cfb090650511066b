"""A user's type checker must see the right types, and catch mistakes."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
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
    return await ctx.step("twice", lambda: number * 2)

async def main(client: AsyncClient) -> None:
    assert_type(await (await client.start(double, 4)).result(), int)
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
