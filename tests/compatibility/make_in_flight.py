"""Usage: make_in_flight.py RELEASE

Made format-2/in-flight and format-2/unfinished-import, which must never change. RELEASE was a
checkout of commit 9775372 that `./dev test` had built, whose server and clients wrote everything:

  PYTHONPATH=tests/benchmarks:$RELEASE/client/python/src \\
    $RELEASE/build/venv/bin/python tests/compatibility/make_in_flight.py $RELEASE

Each store of in-flight is as `kill -9` left it, and the export is of the RocksDB store just before.

  Namespace                 Holds
  cpp, python, typescript   the runs that orders.py lists
  outlived                  the step "box" of two runs of `pack` that retention has dropped, each an
                            input of a pending join. The id of the second run has been used again
  released                  a promise that retention left behind for a join, which no longer needs
                            it, and a child that retention left behind for its pending parent

Each store of unfinished-import is as it was when an import of format-2/all.export was killed.
"""

import contextlib
import gzip
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import orders
import systems
from kept_stores import KEEP_ALL, Store, keep
from orders import FORMAT_2, LANGUAGES, RUNS
from systems import await_true, expect, output_of

import promised

RELEASE = Path(sys.argv[1]).resolve()
PROGRAMS = RELEASE / "build/bin"

# Kills an import as it goes to read the second block of the export for the second time.
INTERRUPTER = """
#include <signal.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
ssize_t read(int descriptor, void* bytes, size_t count) {
  static int passes;
  struct stat file;
  if (fstat(descriptor, &file) == 0 && file.st_size == EXPORT_BYTES) {
    if (lseek(descriptor, 0, SEEK_CUR) == 0) ++passes;
    else if (passes == 2) raise(SIGKILL);
  }
  return syscall(SYS_read, descriptor, bytes, count);
}
"""


def build_tools() -> None:
    orders.build_old_workers(RELEASE, Path.cwd())
    output_of("cc", "-shared", "-fPIC", "-o", "interrupter.so", "-x", "c", "-",
              f"-DEXPORT_BYTES={(FORMAT_2 / 'all.export').stat().st_size}", input=INTERRUPTER)


def serving(server: systems.Server, language: str, namespace: str,
            *faults: str) -> contextlib.AbstractContextManager[list[str]]:
    return orders.serving_old(RELEASE, Path.cwd(), language, server.address, namespace, faults)


def connect(server: systems.Server, namespace: str) -> promised.Client:
    return promised.Client(server.address, namespace=namespace, retry_for="1m")


def stage_of(client: promised.Client, id: str) -> str | None:
    """Gives the state of what is no pending step, and None for an unknown id."""
    with contextlib.suppress(promised.NotFoundError):
        found = client.get(id)
        return found.step.stage if found.step and found.state == "pending" else found.state
    return None


def await_stage(client: promised.Client, id: str, stage: str | None) -> None:
    await_true(lambda: stage_of(client, id) == stage)


def send(client: promised.Client, id: str) -> None:
    """Settles a deferred once the run has made it."""
    await_stage(client, id, "pending")
    client.resolve(id, f"{id} by old")


def submit(client: promised.Client, run: str, pause: str = "0s") -> None:
    client.submit("order", pause, id=run, hold=True, lease="3s", tags={"shop": "berlin"})


def advance(client: promised.Client, run: str, signals: slice) -> None:
    for id in orders.signals_of(run)[signals]:
        send(client, id)
        if id.endswith("/approved"):
            send(client, f"{run}/veto")


def fill_what_retention_leaves(server: systems.Server) -> None:
    with connect(server, "outlived") as client, serving(server, "python", "outlived"):
        for run in ("dropped", "reused"):
            client.submit("pack", "lamp", id=run)
            await_stage(client, f"{run}/sealed", "pending")
            client.all([f"{run}/box", "later"], id=f"needs-{run}", create=True)
            send(client, f"{run}/sealed")
            await_stage(client, run, None)
    with connect(server, "released") as client:
        client.create("parent")
        client.resolve("parent/child", "kept", parent="parent", create=True)
        client.all(["input", "never"], id="join", create=True)
        client.resolve("input", "left behind")
        client.resolve("last", create=True)
        await_stage(client, "last", None)


def release(server: systems.Server) -> None:
    """With a long retention, no sweep follows to take the mark away."""
    with connect(server, "released") as client:
        client.cancel("join")
    with connect(server, "outlived") as client:
        client.submit("pack", "desk", id="reused")


def begin_runs(server: systems.Server, language: str) -> None:
    """Brings all but the runs of `last_runs` to where they stay."""
    charges = [f"fail:{run}/charge" for run in ("held", "held-again", "retried", "requeued")]
    faults = [*charges, "fail:held-in-fan-out/mail 1", "fail:held-by-call/desk/box"]
    runs = [run for run in RUNS if run not in ("new", "sleeping", "leased")]
    with connect(server, language) as client:
        with serving(server, language, language, *faults):
            for run in runs:
                submit(client, run)
            for run in runs:
                given = {"woken": 1, "retried": 2}.get(run, RUNS[run].signals)
                advance(client, run, slice(given))
            await_stage(client, "held-by-call/lamp", "fulfilled")
            await_rest(client)
        with serving(server, language, language, "fail:held-again/charge"):
            client.retry("held-again")
            client.retry("retried")
            advance(client, "retried", slice(2, RUNS["retried"].signals))
            await_rest(client)


def await_rest(client: promised.Client) -> None:
    await_true(lambda: not any(queue.queued or queue.leased for queue in client.queues()))


@contextlib.contextmanager
def last_runs(server: systems.Server, language: str) -> Iterator[None]:
    """Adds the runs that would move on if the server lived for long."""
    with (connect(server, language) as client,
          serving(server, language, language, "hang:leased/mail 1")):
        submit(client, "sleeping", pause="60s")
        advance(client, "sleeping", slice(1))
        await_stage(client, "sleeping/pause", "pending")
        await_rest(client)
        submit(client, "leased")
        advance(client, "leased", slice(2))
        for mail in ("mail 0", "mail 2"):
            await_stage(client, f"leased/{mail}", "fulfilled")
        # The worker goes on renewing its lease, but is given nothing more.
        client.configure_queue("order", paused=True)
        submit(client, "new")
        advance(client, "woken", slice(1, 2))
        client.retry("requeued")
        yield


def check_runs(server: systems.Server, language: str) -> None:
    with connect(server, language) as client:
        for id, run in RUNS.items():
            expect(stage_of(client, id), run.stage, f"the stage of {id} in {language}")
            marks = [child.id.removeprefix(f"{id}/") for child in client.list(parent=id)
                     if child.id.endswith("#held")]
            expect(marks, list(run.marks), f"the marks of {id} in {language}")


def start(store: Store, flags: Sequence[str], stop: int) -> systems.Server:
    address = systems.free_address()
    return systems.Server([PROGRAMS / "promised", "--listen", address, *store, *flags], address,
                          stop=stop)


def fill(store: Store, export: Path | None) -> None:
    with start(store, ["--retention", "1s"], signal.SIGTERM) as server:
        fill_what_retention_leaves(server)
    with start(store, KEEP_ALL, signal.SIGTERM) as server:
        release(server)
        for language in LANGUAGES:
            begin_runs(server, language)
    # The stops above left table files, and the kill leaves the rest in the log.
    with contextlib.ExitStack() as workers, start(store, KEEP_ALL, signal.SIGKILL) as server:
        for language in LANGUAGES:
            workers.enter_context(last_runs(server, language))
        if export:
            output_of(PROGRAMS / "promisectl", "--server", server.address, "export", "all.export")
            export.write_bytes(gzip.compress(Path("all.export").read_bytes(), mtime=0))
        for language in LANGUAGES:
            check_runs(server, language)


def interrupt_import(store: Store) -> None:
    words = [PROGRAMS / "promised", *store, "--import", FORMAT_2 / "all.export"]
    killed = subprocess.run(words, env={"LD_PRELOAD": Path.cwd() / "interrupter.so"},
                            capture_output=True)
    expect(killed.returncode, -signal.SIGKILL, "how the import ended")


def main() -> None:
    expect(Path(promised.__file__).is_relative_to(RELEASE), True, "whether the client is RELEASE's")
    in_flight, unfinished = Path("in-flight"), Path("unfinished-import")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        build_tools()
        in_flight.mkdir()
        unfinished.mkdir()
        for kind in systems.STORES:
            with systems.empty_store(kind) as store:
                fill(store, in_flight / "all.export.gz" if kind == "rocksdb" else None)
                keep(store, in_flight)
            with systems.empty_store(kind) as store:
                interrupt_import(store)
                keep(store, unfinished)
        for folder in (in_flight, unfinished):
            shutil.copytree(folder, FORMAT_2 / folder)


if __name__ == "__main__":
    main()
