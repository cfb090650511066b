"""The runs that format-2/in-flight holds, and the workers that serve them.

Each language has a namespace of its name, and a worker in orders/ with the same two functions.
Those are programs of the release that made the fixture, so their operations must never change.

  order   a step that gives JSON, and one that gives a long text
          a step that fails, which is caught, and a step that makes up for it
          a race that its timer wins, though the signal "veto" comes later
          a race that the signal "approved" wins, whose timer stays pending for centuries
          a sleep for as long as the input says, and a wait for stock/RUN
          the step "charge", three steps "mail N" at once, and two calls of `pack` at once
          the signal "delivered", and the step "close"
  pack    the step "box", and the signal "sealed"

A worker's arguments are an author and any faults, each "fail:RUN/STEP" or "hang:RUN/STEP". A body
prints its RUN/STEP and gives "STEP by AUTHOR", so a run's result shows who ran each of its steps. A
body takes a while to fail, so that the steps beside it are stored by then.

The queue "order" is paused, which kept the queued runs from the worker that held "leased".
"""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import systems

FORMAT_2 = Path(__file__).with_name("format-2")
WORKERS = Path(__file__).with_name("orders")
LANGUAGES = ("cpp", "python", "typescript")

STEPS = ("quote", "terms", "coupon", "full price", "charge", "mail 0", "mail 1", "mail 2",
         "lamp/box", "desk/box", "close")
# What a run needs from outside, in the order in which it does. @ stands for its id.
SIGNALS = ("@/approved", "stock/@", "@/lamp/sealed", "@/desk/sealed", "@/delivered")


@dataclass(frozen=True)
class Run:
    """The state that a run was left in."""

    stage: str
    signals: int
    """How many of SIGNALS it had been given."""
    steps_left: Sequence[str]
    """Those of STEPS whose bodies have yet to run, or must run again."""
    marks: Sequence[str] = ()
    """Its children that record a hold."""


def _from(step: str) -> Sequence[str]:
    return STEPS[STEPS.index(step):]


RUNS = {
    # No worker has seen it.
    "new": Run("queued", 0, STEPS),
    # Neither side of its second race has settled.
    "racing": Run("suspended", 0, _from("charge")),
    # Its timer came due after the server was killed.
    "sleeping": Run("suspended", 1, _from("charge")),
    "waiting": Run("suspended", 1, _from("charge")),
    # What it waited for came when there was no worker.
    "woken": Run("queued", 2, _from("charge")),
    # Its worker was killed with one of the three mails unsent.
    "leased": Run("leased", 2, ("mail 1", *_from("lamp/box"))),
    # One call has returned, and the other is itself suspended.
    "calling": Run("suspended", 3, ("close",)),
    "held": Run("held", 2, _from("charge"), ("charge#held",)),
    "held-in-fan-out": Run("held", 2, ("mail 1", *_from("lamp/box")), ("mail 1#held",)),
    # The first step of its second call failed.
    "held-by-call": Run("held", 3, ("desk#2/box", "close"), ("desk#held",)),
    # Each of the next three was held, and was retried once.
    "held-again": Run("held", 2, _from("charge"), ("charge#2#held", "charge#held")),
    "retried": Run("suspended", 4, ("close",), ("charge#held",)),
    "requeued": Run("queued", 2, _from("charge"), ("charge#held",)),
    "done": Run("fulfilled", 5, ()),
}


def signals_of(run: str) -> list[str]:
    # A call that is repeated after a hold has a new id.
    desk = "desk#2" if run == "held-by-call" else "desk"
    return [signal.replace("desk", desk).replace("@", run) for signal in SIGNALS]


def commands(cpp_worker: Path, scripts: Path = WORKERS) -> dict[str, list[object]]:
    return {"cpp": [cpp_worker], "python": [sys.executable, scripts / "worker.py"],
            "typescript": ["node", scripts / "worker.js"]}


@contextlib.contextmanager
def serving(words: Sequence[object], address: str, namespace: str,
            **env: object) -> Iterator[list[str]]:
    """Runs a worker and then kills it. The list has the bodies that it began, once it has ended."""
    env |= {"PROMISED_SERVER": address, "PROMISED_NAMESPACE": namespace, "PATH": os.environ["PATH"]}
    bodies: list[str] = []
    worker = systems.spawn(words, env=env, stdout=subprocess.PIPE, text=True)
    try:
        yield bodies
    finally:
        worker.kill()
        bodies += worker.communicate()[0].splitlines()


def build_old_workers(release: Path, folder: Path) -> None:
    """Puts the workers in a folder where they find only the clients of a built checkout."""
    shutil.copytree(WORKERS, folder, dirs_exist_ok=True)
    libraries = ("client/cpp/libpromised_client.a", "core/promise/libpromised_core.a",
                 "proto/libpromised_api.a", "proto/libpromised_messages.a")
    systems.output_of(
        "g++", "-std=c++20", folder / "worker.cc", "-o", folder / "worker",
        f"-I{release}/client/cpp/include", f"-I{release}/core/include",
        *(release / "build" / each for each in libraries), "-lboost_json",
        *systems.output_of("pkg-config", "--libs", "grpc++", "protobuf").split())


def serving_old(release: Path, folder: Path, language: str, address: str, namespace: str,
                faults: Sequence[str]) -> contextlib.AbstractContextManager[list[str]]:
    return serving([*commands(folder / "worker", folder)[language], "old", *faults], address,
                   namespace, NODE_PATH=release / "node_modules",
                   PYTHONPATH=release / "client/python/src")
