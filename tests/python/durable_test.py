"""What is particular to Python's durable functions. tests/durable has what all languages share."""

import asyncio
import contextlib
import contextvars
import errno
import gc
import sys
import threading
import weakref

import pytest
from opentelemetry.sdk.trace import TracerProvider
from runs import until
from support import run_program

from promised import (
    AsyncClient,
    CheckResult,
    Client,
    InvalidArgumentError,
    RejectedError,
    RetryError,
    UnavailableError,
    durable,
)
from promised.testing import TemporaryServer


def serve(server, body, scenario, **options):
    async def main():
        async with server.async_client() as promised:
            @durable("f")
            async def function(ctx, _):
                return await body(ctx, promised)

            promised.serve([function], linger=0, **options)
            return await scenario(promised, await promised.start(function, id="run"))

    return asyncio.run(main())


async def result(_, run):
    return await run.result(timeout=60)


async def resolve_once_suspended(promised, run):
    await until(run.get, lambda snapshot: snapshot.step.stage == "suspended")
    await promised.resolve("run/go", "went")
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


def failure_of(server, body, **options):
    with pytest.raises(RejectedError) as raised:
        serve(server, body, result, **options)
    return raised.value


def test_a_bare_except_in_a_retry_loop_gets_a_warning_and_does_not_spin(promised_server):
    # Python itself complains of such a coroutine on stderr, when it frees it.
    assert run_program(promised_server, """
        import asyncio, gc, itertools, logging, sys
        from promised import AsyncClient, durable

        sys.unraisablehook = lambda _: None
        logging.basicConfig(stream=sys.stdout, format="%(message)s")

        @durable("stubborn")
        async def stubborn(ctx, _):
            for turn in itertools.count():
                try:
                    return await ctx.promise(f"go {turn}")
                except:
                    pass

        async def main():
            async with AsyncClient() as promised:
                promised.serve([stubborn], linger=0)
                run = await promised.start(stubborn, id="stubborn")
                while (await run.get()).step.stage != "suspended":
                    await asyncio.sleep(0.01)
                gc.collect()
                print([child.id async for child in promised.list(parent=run)])
                await promised.resolve("stubborn/go 0", "went")
                print(await run.result())

        asyncio.run(main())
    """).splitlines() == [
        "the function of 'stubborn' goes on after TaskWithdrawn; write `except Exception:` in "
        "place of a bare `except:`", "['stubborn/go 0']", "went"]


def test_a_run_that_is_collected_after_its_loop_has_closed_leaves_no_loop_running():
    program = """
        import asyncio, gc, logging, os, sys
        from promised import AsyncClient, durable

        # Both asyncio and the client complain of the tasks that the loop leaves.
        logging.disable()
        sys.unraisablehook = lambda _: None

        @durable("left")
        async def left(ctx, _):
            await ctx.promise("never")

        async def begin(promised):
            promised.serve([left], linger=60, grace=0)
            await promised.start(left, 1, id="run")
            while not [each async for each in promised.list(parent="run")]:
                await asyncio.sleep(0.01)

        def leave():
            promised, loop = AsyncClient(), asyncio.new_event_loop()
            loop.run_until_complete(begin(promised))
            loop.close()
            asyncio.run(promised.close())

        leave()
        gc.collect()
        print(asyncio.run(asyncio.sleep(0, "usable")), flush=True)
        os._exit(0)
    """
    # Under a test clock the run would not linger.
    with TemporaryServer(test_clock=False) as server:
        assert run_program(server, program) == "usable\n"


def test_a_retry_loop_that_uses_one_name_is_rejected_and_does_not_spin(promised_server):
    async def body(ctx, _):
        while True:
            with contextlib.suppress(Exception):
                return await ctx.step("divide", lambda: 1 / 0)

    assert "put the index in the name" in failure_of(promised_server, body).reason


def test_a_suspension_unwinds_a_function_in_its_own_context(promised_server, caplog):
    tenant = contextvars.ContextVar("tenant")
    tracer = TracerProvider().get_tracer("test")
    seen = []

    async def guarded(ctx):
        token = tenant.set("acme")
        try:
            with tracer.start_as_current_span("waiting") as span:
                seen.append(span)
                return await ctx.promise("go")
        finally:
            tenant.reset(token)
            await ctx.step("clean-up", int)

    async def body(ctx, _):
        try:
            return await guarded(ctx)
        except Exception as error:
            seen.append(error)

    assert serve(promised_server, body, resolve_once_suspended) == "went"
    assert [(span.status.is_ok, span.is_recording()) for span in seen] == [(True, False)] * 2
    assert caplog.records == []


@pytest.mark.parametrize("is_kept", [False, True])
def test_a_step_in_a_generators_finally_runs_once_after_a_break(promised_server, is_kept):
    ran, kept = [], []

    async def pages(ctx):
        try:
            for number in range(3):
                yield await ctx.step(f"page {number}", lambda number=number: number)
                await ctx.promise("go")
        finally:
            await ctx.step("close", lambda: ran.append("close"))

    def keep(generator):
        if is_kept:
            kept.append(generator)
        return generator

    async def body(ctx, _):
        async for page in keep(pages(ctx)):
            if page == 1:
                break
        return page

    assert serve(promised_server, body, resolve_once_suspended) == 1
    assert ran == ["close"]


def test_sys_exit_fails_its_step_or_its_run_and_the_worker_goes_on(promised_server):
    async def leave():
        sys.exit(3)

    async def body(ctx, _):
        for name, each in (("async", leave), ("blocking", sys.exit)):
            with pytest.raises(RejectedError) as raised:
                await ctx.step(name, each, attempts=2, backoff=0)
            assert raised.value.error_name == "SystemExit"
        await asyncio.gather(leave())

    assert failure_of(promised_server, body).reason == (
        "RuntimeError: the function was ended by SystemExit: SystemExit: 3")


def test_an_exception_that_is_false_is_still_a_failure(promised_server):
    class Problems(Exception):
        def __len__(self):
            return 0

    def complain():
        raise Problems("none listed")

    async def complain_async():
        complain()

    async def body(ctx, _):
        for each in (complain, complain_async):
            with pytest.raises(RejectedError, match="Problems: none listed"):
                await ctx.step(each.__name__, each)
        complain()

    assert failure_of(promised_server, body).reason == "Problems: none listed"


def test_a_reason_keeps_the_messages_of_a_task_group_and_of_a_cause(promised_server):
    async def fetch():
        raise RuntimeError("no quote") from ConnectionRefusedError(errno.ECONNREFUSED, "refused")

    async def both():
        async with asyncio.TaskGroup() as group:
            group.create_task(fetch())

    async def body(ctx, _):
        with pytest.raises(RejectedError) as raised:
            await ctx.step("fetch", fetch)
        assert (raised.value.error_name, raised.value.error_code) == (
            "RuntimeError", "ECONNREFUSED")
        async with asyncio.TaskGroup():
            await ctx.step("both", both)

    reason = failure_of(promised_server, body).reason
    assert "unhandled errors in a TaskGroup" in reason
    assert "RuntimeError: no quote: ConnectionRefusedError" in reason


def test_an_outage_or_a_retry_error_in_a_body_gets_more_attempts(promised_server):
    async def body(ctx, _):
        def fail_until(attempt, error):
            if ctx.current_step().attempt < attempt:
                raise error
            return ctx.current_step().attempt

        def step(name, attempt, error):
            return ctx.step(name, lambda: fail_until(attempt, error), backoff=0)

        return await asyncio.gather(
            step("outage", 8, UnavailableError("down")), step("asked", 5, RetryError("busy")),
            step("too often", 6, RetryError("busy")), step("plain", 2, KeyError("k")),
            return_exceptions=True)

    assert serve(promised_server, body, result) == [8, 5, "busy", "KeyError: 'k'"]


def test_what_a_step_gives_is_mended_rather_than_refused(promised_server):
    async def body(ctx, promised):
        return [await ctx.step("handle", lambda: promised.create("made")),
                await ctx.step("half", lambda: {"text": "a\ud83d"}), "b\ud83d"]

    assert serve(promised_server, body, result) == ["made", {"text": "a\ufffd"}, "b\ufffd"]


def test_a_body_and_its_undo_learn_their_keys_and_attempts(promised_server):
    seen = []

    async def body(ctx, _):
        def note(*value):
            step = ctx.current_step()
            seen.append((step.id, step.attempt, ctx.withdrawn, *value))
            if step.attempt == 1:
                raise RetryError(after=0)
            return "room 7"

        async def note_async(value):
            note(value)

        with pytest.raises(InvalidArgumentError, match="only a step's body"):
            ctx.current_step()
        await ctx.step("hotel", note, undo=note_async)
        raise KeyError("flight")

    assert failure_of(promised_server, body).reason == "KeyError: 'flight'"
    undo_key = seen[-1][0]
    assert seen == [("run/hotel", 1, False), ("run/hotel", 2, False),
                    (undo_key, 1, False, "room 7"), (undo_key, 2, False, "room 7")]
    assert undo_key != "run/hotel"


def test_a_timeout_stops_one_attempt_and_frees_its_thread(promised_server):
    release, stopped = threading.Event(), []

    async def body(ctx, _):
        def hang():
            step = ctx.current_step()
            if step.attempt == 1:
                release.wait(60)
                stopped.append(ctx.withdrawn)
            return step.attempt

        with pytest.raises(RejectedError) as raised:
            await ctx.step("async", asyncio.Event().wait, timeout="10ms")
        return [raised.value.error_name,
                await ctx.step("blocking", hang, timeout="1s", attempts=2, backoff=0)]

    async def scenario(_, run):
        value = await run.result(timeout=60)
        release.set()
        await until(lambda: stopped)
        return value

    assert serve(promised_server, body, scenario, threads=1) == ["TimeoutError", 2]
    assert stopped == [True]


@pytest.mark.parametrize("threads, bound", [(None, 100), (3, 3)])
def test_blocking_steps_share_a_bounded_number_of_threads(promised_server, threads, bound):
    full, running, peaks = threading.Event(), set(), []

    def block():
        running.add(threading.get_ident())
        peaks.append(len(running))
        full.wait(60)
        running.remove(threading.get_ident())

    async def body(ctx, _):
        return len(await asyncio.gather(*(ctx.step(str(at), block) for at in range(300))))

    async def scenario(_, run):
        await until(lambda: len(running) >= bound)
        # This gives more threads the time to start.
        await asyncio.sleep(0.2)
        full.set()
        return await run.result(timeout=60)

    assert serve(promised_server, body, scenario, threads=threads) == 300
    assert max(peaks) == bound


def test_a_live_run_keeps_no_result_that_it_has_handed_over(promised_server):
    # Most of a message is in native memory, which only the size of the process shows.
    growth = run_program(promised_server, """
        import asyncio, resource
        from promised import AsyncClient, durable

        def peak():
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10

        async def megabyte():
            return "v" * (1 << 20)

        @durable("heavy")
        async def heavy(ctx, _):
            for at in range(150):
                assert len(await ctx.step(str(at), megabyte)) == 1 << 20
                if at == 10:
                    early = await ctx.step("early", peak)
            return await ctx.step("late", peak) - early

        async def main():
            async with AsyncClient() as promised:
                promised.serve([heavy])
                print(await (await promised.start(heavy)).result())

        asyncio.run(main())
    """)
    assert int(growth) < 20


def test_a_run_that_waits_for_nothing_durable_fails_its_attempts(promised_server):
    async def body(ctx, _):
        await ctx.step("first", int)
        await asyncio.Semaphore(0).acquire()

    async def scenario(_, run):
        await until(run.get, lambda snapshot: snapshot.step.last_failure)
        return (await run.get()).step.last_failure

    assert "not one of its operations" in serve(promised_server, body, scenario)


@pytest.mark.parametrize("turns, executions", [(3, 4), (40, 17)])
def test_a_run_that_is_dear_to_replay_is_kept_while_it_is_suspended(
        promised_server, turns, executions):
    starts = []

    async def body(ctx, _):
        starts.append(None)
        for turn in range(turns):
            await ctx.promise(str(turn))

    async def scenario(promised, run):
        for turn in range(turns):
            await until(run.get, lambda snapshot, turn=turn: (
                snapshot.child_count, snapshot.step.stage) == (turn + 1, "suspended"))
            await promised.resolve(f"run/{turn}")
        await run.result(timeout=60)

    serve(promised_server, body, scenario)
    assert len(starts) == executions


@pytest.mark.parametrize("grace, stored", [(60, "fulfilled"), (0, "pending")])
def test_a_stopping_worker_stores_what_a_body_gives_within_its_grace(
        promised_server, grace, stored):
    async def main():
        started, release = asyncio.Event(), asyncio.Event()

        async def slow():
            started.set()
            await release.wait()

        @durable("f")
        async def function(ctx, _):
            await ctx.step("slow", slow)
            await ctx.step("next", int)

        async with promised_server.async_client() as promised:
            workers = promised.serve([function], grace=grace)
            run = await promised.start(function, id="run")
            await started.wait()
            await until(run.get, lambda snapshot: snapshot.child_count)
            stopping = asyncio.create_task(workers.stop())
            await asyncio.wait([stopping], timeout=0.5 if grace else 60)
            release.set()
            await stopping
            step = (await run.get()).step
            children = {child.id: child.state async for child in promised.list(parent=run)}
            return step.stage, step.last_failure, children

    assert asyncio.run(main()) == ("queued", None, {"run/slow": stored})


def test_the_end_of_the_event_loop_hands_a_run_back_and_fails_no_step(promised_server):
    promised = promised_server.async_client()

    @durable("f")
    async def function(ctx, _):
        await ctx.step("hang", asyncio.Event().wait)

    async def begin():
        promised.serve([function])
        run = await promised.start(function, id="run")
        await until(run.get, lambda snapshot: snapshot.child_count)

    async def look():
        async with promised:
            step = (await promised.get("run")).step
            return step.stage, step.last_failure, (await promised.get("run/hang")).state

    asyncio.run(begin())
    assert asyncio.run(look()) == ("queued", None, "pending")


def test_a_patch_must_be_awaited(promised_server):
    async def body(ctx, _):
        assert await ctx.patched("fraud")
        if ctx.patched("fraud"):
            return "always"

    assert "must be awaited" in failure_of(promised_server, body).reason


def test_a_run_needs_the_version_that_it_was_started_with_and_can_be_moved(promised_server):
    def function_of(version):
        @durable("f", version=version)
        async def function(ctx, _):
            await ctx.promise("go")
            return version

        return function

    async def main():
        async with promised_server.async_client() as promised:
            promised.serve([function_of(1)], linger=0)
            needy = await promised.start(function_of(2), id="needy")
            run = await promised.start(function_of(1), id="run")
            await until(run.get, lambda snapshot: snapshot.step.stage == "suspended")
            assert ((await needy.get()).step.version, (await run.get()).step.version) == (None, 1)
            assert await promised.move(run, 2) == "applied"
            [queue] = await promised.queues()
            assert [(each.version, each.has_worker) for each in queue.versions] == [
                (1, True), (2, False)]
            promised.serve([function_of(2)])
            for each in (needy, run):
                await promised.resolve(f"{each.id}/go", create=True)
            return [await each.result(timeout=60) for each in (needy, run)]

    assert asyncio.run(main()) == [2, 2]


def test_a_blocking_client_checks_runs_even_if_the_function_calls_it(promised_server):
    with Client(promised_server.address, namespace="checked") as blocking:
        @durable("f")
        async def old(ctx, _):
            await ctx.promise("go")

        @durable("f")
        async def new(ctx, _):
            blocking.get("run")

        async def begin():
            async with AsyncClient(promised_server.address, namespace="checked") as promised:
                promised.serve([old], linger=0)
                run = await promised.start(old, id="run")
                await until(run.get, lambda snapshot: snapshot.step.stage == "suspended")

        asyncio.run(begin())
        assert blocking.check([old]) == [CheckResult("run", "same", "")]
        [result] = blocking.check([new])
        assert "from a durable function that it checks" in result.detail
