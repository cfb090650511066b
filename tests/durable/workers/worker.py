"""Serves the interpreter of programs that fleet.py describes, in Python's client."""

import asyncio
import itertools
import json
import logging
import os
import signal
import sys
import time

from promised import AsyncClient, InvalidArgumentError, RejectedError, durable

VERSION, LINGER, DIES_AFTER = map(int, sys.argv[1:])
lines, executions = itertools.count(1), itertools.count(1)


class Interpreter:
    def __init__(self, ctx):
        self.ctx = ctx
        self.execution = f"{os.getpid()}.{next(executions)}"

    def tell(self, event, text):
        os.write(1, json.dumps([event, self.ctx.id, self.execution, text]).encode() + b"\n")
        if next(lines) == DIES_AFTER:
            os.kill(os.getpid(), signal.SIGKILL)

    def run(self, program):
        return getattr(self, f"run_{program[0]}")(*program[1:])

    async def traced(self, name, operation):
        try:
            await operation
        except RejectedError:
            self.tell("trace", name)
            raise
        self.tell("trace", name)

    async def run_step(self, name, millis, how):
        tries = itertools.count(1)

        def blocking_body():
            self.tell("body", name)
            if how == "nested":
                self.ctx.sleep("inner", 0)
            if how == "fail" or (how == "flaky" and next(tries) == 1):
                raise RuntimeError(self.execution)
            return "v" * 3_000_000 if how == "huge" else self.execution

        async def async_body():
            value = blocking_body()
            try:
                await asyncio.sleep(3600 if how == "hang" else millis / 1000)
            except asyncio.CancelledError:
                self.tell("withdrawn", name)
                raise
            return value

        body = async_body if millis or how == "hang" else blocking_body
        await self.traced(name, self.ctx.step(name, body, attempts=2 if how == "flaky" else 1,
                                              backoff="1ms"))

    async def run_sleep(self, name, millis):
        await self.traced(name, self.ctx.sleep(name, millis / 1000))

    async def run_signal(self, name):
        await self.traced(name, self.ctx.promise(name))

    async def run_wait(self, id):
        await self.traced(id, self.ctx.wait(id))

    async def run_call(self, name, queue, program):
        await self.traced(name, self.ctx.call(name, queue, program, lease="1s", backoff=0,
                                              attempts=1_000))

    async def run_seq(self, *parts):
        for part in parts:
            await self.run(part)

    async def run_all(self, *parts):
        await asyncio.gather(*map(self.run, parts))

    async def run_race(self, racers, sequels):
        tasks = [asyncio.create_task(self.run(racer)) for racer in racers]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        winner = min(map(tasks.index, done))
        tasks[winner].result()
        self.tell("trace", f"won {winner}")
        await self.run(sequels[winner])

    async def run_try(self, program, handler):
        try:
            await self.run(program)
        except Exception:
            await self.run(handler)

    async def run_finally(self, program, clean_up):
        try:
            await self.run(program)
        finally:
            await self.run(clean_up)

    async def run_version(self, *programs):
        await self.run(programs[VERSION - 1])

    async def run_throw(self):
        raise RuntimeError("its own")

    async def run_die(self):
        os.kill(os.getpid(), signal.SIGKILL)

    async def run_many(self, count):
        await asyncio.gather(*[self.ctx.step(str(at), int) for at in range(count)])

    async def run_late(self):
        def call():
            try:
                self.ctx.sleep("late", 0)
            except InvalidArgumentError as error:
                self.tell("late", str(error))

        loop.call_later(0.001, call)


@durable("python")
async def interpret(ctx, program):
    interpreter = Interpreter(ctx)
    interpreter.tell("start", str(time.monotonic()))
    await interpreter.run(program)
    return "done"


async def main():
    await AsyncClient(retry_for="1m").serve([interpret], linger=LINGER / 1000).run()


logging.getLogger("promised").disabled = True
loop = asyncio.new_event_loop()
loop.run_until_complete(main())
