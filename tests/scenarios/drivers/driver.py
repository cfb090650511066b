"""Runs the scenarios' commands on one of the Python clients. remote.py describes the protocol."""

import asyncio
import itertools
import json
import sys
import threading
import time
from datetime import datetime

import promised

MODE, RETRY_FOR, MAX_RESULT = sys.argv[1:]
client = (promised.AsyncClient if MODE == "asyncio" else promised.Client)(
    retry_for=f"{RETRY_FOR}ms", max_result_bytes=int(MAX_RESULT))
workers = {}
output = threading.Lock()


def native(members):
    if "$none" in members:
        return None
    if "$int" in members:
        return int(members["$int"])
    if "$bytes" in members:
        data = bytes.fromhex(members["$bytes"])
        return promised.Content(data, members["$type"]) if "$type" in members else data
    return members


def escaped(value):
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    if isinstance(value, promised.RejectedError):
        return {"$rejected": [value.reason, value.cause, value.origin]}
    if isinstance(value, promised.Handle):
        return [value.id, value.written]
    return [value.id, value.state, value.value]


def write(**line):
    text = json.dumps(line, default=escaped)
    with output:
        print(text, flush=True)


def write_error(n, error):
    details = {"stored": error.stored} if error.code == "conflict" else {}
    if error.code == "rejected":
        details = {"reason": error.reason, "cause": error.cause, "origin": error.origin}
    write(n=n, error={"code": error.code, "message": str(error), **details})


def handle(queue, task):
    """The handlers that are the same for both clients."""
    if queue == "fail":
        raise RuntimeError("broken")
    if queue == "flaky" and task.attempt == 1:
        raise promised.RetryError("not yet", after=0)
    if queue == "slow":
        time.sleep(2.5)
    if queue == "mend":
        return task.error.reason
    return {"flaky": task.attempt, "huge": "v" * 1_500_000}.get(queue, task.input)


def schedule(id, queue, value, every=None, **options):
    return client.schedule(id, queue, value, every=every and every / 1000, **options)


def backfill(id, until, **options):
    return client.backfill(id, *map(datetime.fromisoformat, (options["from"], until)))


def millis(time):
    return round(time.timestamp() * 1000)


def state_of(snapshot):
    detail = snapshot.schedule
    return {"paused": detail.paused, "runs": detail.runs, "skipped": detail.skipped,
            "waiting": detail.waiting, "last_run": detail.last_run,
            "next": millis(detail.next_times[0]) if detail.next_times else None}


SCHEDULING = {
    "schedule": schedule,
    "pause": lambda id, **_: client.pause_schedule(id),
    "resume": lambda id, **_: client.resume_schedule(id),
    "clear": lambda id, **_: client.clear_schedule(id),
    "run_now": lambda id, **_: client.run_schedule(id),
    "backfill": backfill,
    "schedule_state": lambda id, **_: client.get(id),
    "submit_grouped": lambda value, **options: client.submit(input=value, **options),
    "group_limits": lambda queue, concurrency, runs, **_: client.configure_queue(
        queue, group_concurrency=concurrency, group_runs=runs),
    "groups": lambda **_: client.queues(),
    "advance": lambda by, **_: client.advance(by / 1000),
}


def answer_to(op, options, given):
    """What a command answers with, once its call has given this."""
    if op == "groups":
        return [[group.name, group.tasks] for queue in given if queue.name == options["queue"]
                for group in queue.groups]
    if op in ("schedule", "group_limits"):
        return None
    convert = {"run_now": lambda run: run.id, "schedule_state": state_of, "advance": millis}.get(op)
    return convert(given) if convert else given


def call(op, value, options):
    """The commands that are one call of either client."""
    if op in SCHEDULING:
        return SCHEDULING[op](value=value, **options)
    if op in ("stop", "drain"):
        return getattr(workers[options["worker"]], op)()
    if op == "join":
        return getattr(client, options.pop("kind").replace("-", "_"))(**options)
    if op in ("then", "catch"):
        option = "queue" if op == "then" else "catch_queue"
        return client.step(options["source"], **{option: options["queue"]})
    if op == "submit":
        return client.submit(input=value, **options)
    if op == "ask" and "timeout" in options:
        options["timeout"] /= 1000
    if op in ("send", "ask"):
        return getattr(client, op)(options.pop("id"), value=value, **options)
    values = [value] if op in ("resolve", "reject", "cancel") else []
    return getattr(client, op)(options.pop("id", None), *values, **options)


def send_many(id, topic, values):
    return [client.send_nowait(id, topic, value) for value in values]


def pair_of(item):
    return [item.index, "reset" if item.reset else item.value]


def read(id, count=None, **options):
    return list(map(pair_of, itertools.islice(client.read(id, **options), count)))


async def read_async(id, count=None, **options):
    pairs = []
    async for item in client.read(id, **options):
        pairs.append(pair_of(item))
        if len(pairs) == count:
            break
    return pairs


def run(n, op, value, **options):
    def handler(task):
        if options["queue"] == "child":
            client.create(f"{task.id}/child", fence=task)
        elif options["queue"] == "hang":
            write(n=n, event=["started", task.id])
            try:
                task.sleep("1h")
            except promised.TaskWithdrawn:
                write(n=n, event=["withdrawn", task.id])
        return handle(options["queue"], task)

    try:
        if op == "list":
            write(n=n, ok=list(client.list(**options)))
        elif op == "runs_of":
            write(n=n, ok=[run.id for run in client.list(schedule=options["id"])])
        elif op == "read":
            write(n=n, ok=read(**options))
        elif op == "send_many":
            write(n=n, ok=[sending.result() for sending in send_many(**options)])
        elif op == "watch":
            with client.watch(**options) as watch:
                write(n=n, event="started")
                for promise in watch:
                    write(n=n, event=promise)
            write(n=n, ok="ended")
        elif op == "work":
            workers[n] = client.work(handler=handler, **options)
            write(n=n, ok=workers[n].run())
        else:
            write(n=n, ok=answer_to(op, options, call(op, value, options)))
    except promised.PromisedError as error:
        write_error(n, error)


async def run_async(n, op, value, **options):
    async def handler(task):
        if options["queue"] == "child":
            await client.create(f"{task.id}/child", fence=task)
        elif options["queue"] == "hang":
            write(n=n, event=["started", task.id])
            try:
                await asyncio.sleep(3600)
            except asyncio.CancelledError:
                write(n=n, event=["withdrawn", task.id])
        return handle(options["queue"], task)

    try:
        if op == "list":
            write(n=n, ok=[promise async for promise in client.list(**options)])
        elif op == "runs_of":
            write(n=n, ok=[run.id async for run in client.list(schedule=options["id"])])
        elif op == "read":
            write(n=n, ok=await read_async(**options))
        elif op == "send_many":
            write(n=n, ok=[await sending for sending in send_many(**options)])
        elif op == "watch":
            async with client.watch(**options) as watch:
                write(n=n, event="started")
                async for promise in watch:
                    write(n=n, event=promise)
            write(n=n, ok="ended")
        elif op == "work":
            workers[n] = client.work(handler=handler, **options)
            write(n=n, ok=await workers[n].run())
        else:
            write(n=n, ok=answer_to(op, options, await call(op, value, options)))
    except promised.PromisedError as error:
        write_error(n, error)


async def serve_async():
    tasks = []
    while line := await asyncio.to_thread(sys.stdin.readline):
        tasks += [asyncio.create_task(run_async(**command))
                  for command in json.loads(line, object_hook=native)]


if MODE == "asyncio":
    asyncio.run(serve_async())
else:
    for line in sys.stdin:
        for command in json.loads(line, object_hook=native):
            threading.Thread(target=run, kwargs=command, daemon=True).start()
