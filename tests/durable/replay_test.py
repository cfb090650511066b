"""Random programs take the same path in every replay, whatever happens to workers and servers."""

import contextlib
import itertools
import os
import random
import signal
import time

import pytest
from fleet import COMMANDS
from programs import SOON
from systems import STORES, await_true

from promised import ConflictError

SEED = int(os.environ.get("PROMISED_SEED", "1"))


class Programs:
    def __init__(self, seed, queues):
        self.dice = random.Random(seed)
        self.signals = []
        self._queues = queues
        self._names = (f"n{number}" for number in itertools.count())

    def make(self, run, depth):
        dice, name = self.dice, next(self._names)
        leaves = ["step", "step", "step", "sleep", "signal", "call"]
        kind = dice.choice(["seq", "all", "race", "race", "try", "finally"] if depth else leaves)
        if kind == "step":
            return [kind, name, dice.choice([0, 0, 5, 20]), dice.choice(["ok"] * 5 + ["fail"])]
        if kind == "sleep":
            return [kind, name, dice.choice([0, 5, 20, 100, 400])]
        if kind == "signal":
            self.signals.append(f"{run}/{name}")
            return [kind, name]
        if kind == "call":
            return [kind, name, dice.choice(self._queues), self.make(f"{run}/{name}", 0)]

        def parts(count):
            return [self.make(run, max(depth - dice.randint(1, 2), 0)) for _ in range(count)]

        if kind == "race":
            count = dice.randint(2, 3)
            return [kind, parts(count), parts(count)]
        return [kind, *parts(2 if kind in ("try", "finally") else dice.randint(2, 3))]

    def submit(self, client, count, depth):
        runs = []
        for number in range(count):
            program = ["try", self.make(f"run{number}", depth), ["seq"]]
            runs.append(client.submit(self.dice.choice(self._queues), program, id=f"run{number}",
                                      **SOON))
        self.dice.shuffle(self.signals)
        return client.all(runs)

    def send_signals(self, client, count):
        for id in [self.signals.pop() for _ in self.signals[:count]]:
            # Its run may have ended without it.
            with contextlib.suppress(ConflictError):
                client.resolve(id, create=True)


def test_every_replay_takes_the_branches_that_the_first_run_took(language, client, fleet):
    programs = Programs(SEED, [language])
    dice = programs.dice
    everything = programs.submit(client, 200, depth=4)
    worker, kills, end = None, -1, time.monotonic() + 200
    while everything.get().state == "pending":
        assert time.monotonic() < end
        if not worker or worker.poll() is not None:
            kills += 1
            # The last worker suspends at every wait, which gives about one replay for each run.
            worker = fleet.start(language, linger=[250, 10, 250, 10, 0][kills],
                                 dies_after=dice.randint(100, 500) if kills < 4 else 0)
        programs.send_signals(client, 2)
        time.sleep(0.02)
    fleet.close()

    assert everything.result() == ["done"] * 200
    assert kills == 4
    assert fleet.check_replays() > 80
    assert fleet.check_bodies(client) > 200


@pytest.mark.parametrize("store", STORES)
def test_a_thousand_runs_in_all_languages_outlast_kills_and_a_freeze(server, client, fleet):
    programs = Programs(SEED, list(COMMANDS))
    everything = programs.submit(client, 1_000, depth=1)
    share = len(programs.signals) // 6
    frozen = [fleet.start(language) for language in COMMANDS]

    for worker in frozen:
        await_true(lambda worker=worker: fleet.count_lines(worker) > 20)
        worker.send_signal(signal.SIGSTOP)
    stand_ins = [fleet.start(language, dies_after=300) for language in COMMANDS]
    programs.send_signals(client, share)
    await_true(lambda: all(worker.poll() is not None for worker in stand_ins))
    for worker, language in zip(frozen, COMMANDS, strict=True):
        # Its old leases have lapsed by the time that it is thawed, and it then takes new work too.
        await_true(lambda language=language: not any(client.list(queue=language, stage="leased")))
        worker.send_signal(signal.SIGCONT)
        client.submit(language, ["seq"], **SOON).result(timeout=100)
        worker.kill()
        worker.wait()
        fleet.start(language)
    for _ in range(2):
        programs.send_signals(client, share)
        server.restart()
    programs.send_signals(client, len(programs.signals))

    assert everything.result(timeout=200) == ["done"] * 1_000
    fleet.close()
    assert fleet.check_replays() > 0
    # A worker that wakes cannot know at once that its lease is stale, so may run a body in vain.
    assert fleet.check_bodies(client, excused=frozen) > 100
