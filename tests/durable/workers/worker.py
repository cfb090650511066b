"""Serves the interpreter of programs that fleet.py describes, in Python's client."""

import asyncio
import contextlib
import contextvars
import functools
import itertools
import json
import logging
import os
import signal
import sys
import time
from datetime import datetime, timezone
from pathlib import Path

from promised import AsyncClient, InvalidArgumentError, RejectedError, RetryError, durable

CODE, LINGER, DIES_AFTER = map(int, sys.argv[1:4])
MODE = sys.argv[4]
lines, executions = itertools.count(1), itertools.count(1)
# The value of the "pass" that a program is in.
passed = contextvars.ContextVar("passed", default=None)


def write(*line):
    os.write(1, json.dumps(line).encode() + b"\n")
    if next(lines) == DIES_AFTER:
        os.kill(os.getpid(), signal.SIGKILL)


def is_first(key):
    mark = Path(os.environ["FLEET_FOLDER"], key.replace("/", "_"))
    with contextlib.suppress(FileExistsError):
        mark.touch(exist_ok=False)
        return True
    return False


class CardError(Exception):
    code = "declined"


class Restart(BaseException):
    """Carries the marker of a restart out of the program, past every "try"."""


class Interpreter:
    def __init__(self, ctx, code):
        self.ctx = ctx
        self.code = code
        self.begun = {}
        self.execution = f"{os.getpid()}.{next(executions)}"

    def tell(self, event, text):
        write(event, self.ctx.id, self.execution, text)

    def run(self, program):
        return getattr(self, f"run_{program[0]}")(*program[1:])

    async def traced(self, name, operation):
        try:
            value = await operation
        except RejectedError:
            self.tell("trace", name)
            raise
        self.tell("trace", name)
        return value

    def start_body(self, name):
        step = self.ctx.current_step()
        self.tell("body", name)
        self.tell("key", f"{step.id} {step.attempt}")
        return step

    def blocking_body(self, name, millis, how):
        """A thread goes on when its step is aborted."""
        step = self.start_body(name)
        time.sleep(millis / 1000)
        if how == "nested":
            self.ctx.sleep("inner", 0)
        self.tell("end", name)
        if (how == "fail" or (how == "flaky" and step.attempt == 1)
                or (how == "once" and is_first(step.id))):
            raise RuntimeError(self.execution)
        if how == "retry" and step.attempt == 1:
            raise RetryError(self.execution)
        if how == "coded":
            raise CardError(self.execution) from RuntimeError("no funds")
        return "v" * 9_000_000 if how == "huge" else self.execution

    async def hanging_body(self, name):
        self.start_body(name)
        try:
            await asyncio.Event().wait()
        finally:
            self.tell("withdrawn", name)

    async def run_step(self, name, millis, how, options=None):
        body = (functools.partial(self.hanging_body, name) if how == "hang"
                else functools.partial(self.blocking_body, name, millis, how))
        await self.step(name, body, how, options or {})

    async def run_stream(self, name, topic, texts, how, options=None):
        def send_all():
            return [self.ctx.current_step().send(topic, text) for text in texts][-1:]

        async def hanging():
            for last in send_all():
                await last
            await self.hanging_body(name)

        def blocking():
            for last in send_all():
                last.result()
            return self.blocking_body(name, 0, how)

        await self.step(name, hanging if how == "hang" else blocking, how, options or {})

    async def run_pass(self, name, program):
        step = self.ctx.step(name, functools.partial(self.blocking_body, name, 0, "ok"))
        before = passed.set(await self.traced(name, step))
        await self.run(program)
        passed.reset(before)

    async def step(self, name, body, how, options):
        seen = passed.get()

        def undo(value):
            self.tell("undo", f"{name} {value or '-'}")
            if seen:
                self.tell("saw", f"{name} {seen}")
            if options["undo"] == "buggy" and self.code == 1:
                raise RuntimeError("the undo has a bug")

        await self.traced(name, self.ctx.step(
            name, body, attempts=options.get("attempts", 2 if how == "flaky" else None),
            backoff=options.get("backoff", 1) / 1000,
            timeout=options["timeout"] / 1000 if "timeout" in options else None,
            undo=undo if options.get("undo") else None, undo_attempts=2))

    async def run_sleep(self, name, millis):
        await self.traced(name, self.ctx.sleep(name, millis / 1000))

    async def run_signal(self, name):
        await self.traced(name, self.ctx.promise(name))

    async def run_wait(self, id, must_exist=False):
        await self.traced(id, self.ctx.wait(id, must_exist=must_exist))

    async def run_call(self, name, queue, program):
        await self.traced(name, self.ctx.call(name, queue, program, lease="1s", backoff=0,
                                              attempts=1_000))

    async def run_start(self, name, queue, program, id=None):
        self.tell("started", await self.ctx.start(name, queue, program, id=id, lease="1s",
                                                  backoff=0, attempts=1_000))

    async def take(self, topic, type=None, **limit):
        message = await self.ctx.inbox(topic, type).take(**limit)
        self.tell("took", f"{topic} {message.index} {message.value}" if message else f"{topic} -")
        return message

    async def run_take(self, topic, options=None):
        options = options or {}
        message = await self.take(
            topic, int if options.get("numbers") else None,
            timeout=options["timeout"] / 1000 if "timeout" in options else None,
            until=(datetime.fromtimestamp(options["until"] / 1000, timezone.utc)
                   if "until" in options else None))
        if message and (how := options.get("reply")):
            answer = message.reject("no") if how == "refuse" else message.reply(message.value)
            if how != "unawaited":
                await answer

    async def run_ready(self, topic):
        await self.traced(f"ready {topic}", self.ctx.inbox(topic).ready())

    async def run_send(self, topic, text):
        await self.traced(f"sent {topic}", self.ctx.send(topic, text))

    async def run_restart(self, program):
        raise Restart(self.ctx.restart(program))

    async def run_forever(self, topic, count):
        for _ in range(count):
            message = await self.take(topic)
            self.ctx.send("seen", message.value)
            message.reply(message.value)
            if message.value == "stop":
                return
        await self.run_restart(["forever", topic, count])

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
        except Exception as error:
            name, code = (getattr(error, each, None) for each in ("error_name", "error_code"))
            self.tell("caught", f"{name or '-'} {code or '-'}")
            await self.run(handler)

    async def run_finally(self, program, clean_up):
        try:
            await self.run(program)
        finally:
            await self.run(clean_up)

    async def run_version(self, *programs):
        await self.run(programs[self.code - 1])

    async def run_patched(self, name, new, old):
        await self.run(new if await self.ctx.patched(name) else old)

    async def run_begin(self, key, program):
        self.begun[key] = asyncio.create_task(self.run(program))
        # The task begins its first operations before this goes on.
        await asyncio.sleep(0)

    async def run_await(self, key):
        await self.begun[key]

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


def interpreter(code, version=None):
    @durable("python", version=version)
    async def interpret(ctx, program):
        interpreter = Interpreter(ctx, code)
        interpreter.tell("start", str(time.monotonic()))
        interpreter.tell("code", str(code))
        try:
            await interpreter.run(ctx.error.reason if ctx.error else program)
        except Restart as restart:
            return restart.args[0]
        return "done"

    return interpret


async def main():
    promised = AsyncClient(retry_for="1m")
    if MODE == "check":
        for result in await promised.check([interpreter(CODE)]):
            write("verdict", result.id, "", f"{result.verdict} {result.detail}")
        return
    functions = ([interpreter(CODE)] if MODE == "plain"
                 else [interpreter(int(each), int(each)) for each in MODE.split(",")])
    await promised.serve(functions, linger=LINGER / 1000, grace=2).run()


logging.getLogger("promised").disabled = True
loop = asyncio.new_event_loop()
loop.run_until_complete(main())
