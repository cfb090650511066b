"""Usage: green.py LIBRARY WHEN CHECK... Patches Python at that moment, and runs those checks."""

import atexit
import importlib
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

LIBRARY, WHEN, *CHECKS = sys.argv[1:]
block_the_hub = time.sleep
warnings.filterwarnings("ignore", r"\s*Eventlet is deprecated")
green = importlib.import_module(LIBRARY)


def patch_if(when: str, **options: bool) -> None:
    if when != WHEN:
        return
    if LIBRARY == "gevent":
        importlib.import_module("gevent.monkey").patch_all(**options)
    else:
        green.monkey_patch(**options)


# This hook is registered before the client's own, and so runs after it.
last_calls: list[Callable[[], object]] = []
atexit.register(lambda: [call() for call in last_calls])
patch_if("first")
patch_if("first-but-not-threads", thread=False)
import logging  # noqa: E402
import threading  # noqa: E402

import tour  # noqa: E402

import promised  # noqa: E402

patch_if("after-import")
client = promised.Client(retry_for=60)
client.create()
patch_if("after-a-call")
Queue = importlib.import_module(f"{LIBRARY}.queue").Queue


def spawn(call: Callable[..., object], *arguments: object) -> Callable[[], Any]:
    """Gives a function that waits for the result."""
    spawned = green.spawn(call, *arguments)
    return spawned.get if LIBRARY == "gevent" else spawned.wait


def everything() -> None:
    tour.everything(client)
    spawn(tour.everything, client)()


def waits_let_others_run() -> None:
    gate = client.create()
    watch = client.watch(ids=[gate])
    waiting = [spawn(gate.result) for _ in range(1_500)] + [spawn(lambda: next(watch).value)]
    green.sleep(0.01)
    assert len(os.listdir("/dev/fd")) < 100
    opened = spawn(gate.resolve, "open")
    assert gate.result() == "open"
    assert {result() for result in waiting} == {"open"}
    assert opened() == "applied"


def a_timeout_ends_a_wait() -> None:
    never = client.create()
    with green.Timeout(0.01, False):
        never.result()
        raise AssertionError("the wait returned")
    tour.calls(client)


def a_new_connection_is_made() -> None:
    by_name = os.environ["PROMISED_SERVER"].replace("127.0.0.1", "localhost")
    with promised.Client(by_name, retry_for=60) as other:
        tour.calls(other)


def handlers_are_greenlets() -> None:
    news, hub_thread = Queue(), threading.get_native_id()

    def handler(task: promised.Task) -> None:
        news.put(threading.get_native_id())
        try:
            task.sleep("1h")
        except promised.TaskWithdrawn:
            news.put("withdrawn")

    worker = client.work("sleepers", handler, concurrency=2)
    jobs = [client.submit("sleepers") for _ in range(2)]
    assert [news.get() for _ in jobs] == [hub_thread] * 2
    jobs[0].cancel()
    assert news.get() == "withdrawn"
    worker.stop()
    assert news.get() == "withdrawn"


def a_workers_failure_is_logged_in_the_hubs_thread() -> None:
    news, handler = Queue(), logging.Handler()
    handler.emit = lambda _: news.put(threading.get_native_id())
    logging.getLogger("promised").addHandler(handler)
    with promised.Client("unix:missing", retry_for=0) as lost:
        lost.work("any", print)
        assert news.get() == threading.get_native_id()
    logging.getLogger("promised").removeHandler(handler)


def sigterm_stops_a_worker() -> None:
    def handler(task: promised.Task) -> None:
        while signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            task.sleep("10ms")
        os.kill(os.getpid(), signal.SIGTERM)
        task.sleep("1h")

    job = client.submit("stopped")
    client.work("stopped", handler).run()
    assert (job.get().step.stage, job.get().step.attempts) == ("queued", 0)


def a_blocked_hub_loses_no_lease() -> None:
    def handler(task: promised.Task) -> int:
        block_the_hub(3)
        return task.attempt

    # A second worker would be given the task if its lease lapsed.
    worker = client.work("blocks", handler, concurrency=2)
    assert client.submit("blocks", lease="2s", attempts=1).result() == 1
    worker.drain()


def both_sides_of_a_fork_work() -> None:
    worker = client.work("parent", lambda _: os.getpid())
    assert client.submit("parent").result() == os.getpid()
    # From 3.12 on, Python warns of every fork of a process that has threads.
    warnings.filterwarnings("ignore", "This process .* is multi-threaded")
    if (child := os.fork()) == 0:
        assert client.submit("parent").result() == os.getppid()
        tour.everything(client)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
    assert client.submit("parent").result() == os.getpid()
    worker.drain()


def the_program_ends_while_the_client_is_busy() -> None:
    class Slow:
        def __del__(self, pause: Callable[[float], None] = block_the_hub) -> None:
            pause(0.6)

    last_calls.extend([client.work("last", print).stop, client.create])
    client.watch()
    # The background thread's timer comes due while the interpreter is freeing this.
    sys.modules["tour"].slow = Slow()


for check in CHECKS:
    globals()[check]()
    print(check, flush=True)
