"""Runs workers that serve one durable function, which interprets the program that is its input.

A worker's queue is named for its language. Its arguments are the number of its code, its linger in
milliseconds, the number of the line of output after which it kills itself or 0, and its mode:

  "plain"   serves a function that has no version
  "1,2"     serves these versions of the function, each with the code of that number
  "check"   writes a line "verdict" for each pending run, with the verdict and the detail, and exits

A program is one of these lists. A function that serves a catch takes its source's reason as that.

  ["step", NAME, MILLIS, HOW, OPTIONS]    a body that takes that long, and does not heed an abort.
        HOW is "ok", "fail", "huge" (9 MB), "nested" (a durable call), "hang" (until it is aborted),
        "flaky" (fails its first try of two), "once" (fails the first time that its key is used),
        "retry" (asks for a retry in attempt 1), or "coded" (throws a CardError with the code
        "declined", whose cause says "no funds").
        OPTIONS may be left out. It may have "attempts", "backoff" and "timeout" in milliseconds,
        and "undo", which is "ok", or "buggy" for one that fails under code 1.
  ["sleep", NAME, MILLIS]       ["signal", NAME]       ["call", NAME, QUEUE, P]
  ["wait", ID]                  ["wait", ID, true] says that the id must exist
  ["seq", P...]                 ["all", P...]          ["try", P, HANDLER]
  ["race", [P...], [Q...]]      goes on with the Q of the P that won, or of the first that has ended
  ["begin", KEY, P]             begins P, and goes on at once
  ["await", KEY]                waits for that
  ["finally", P, CLEAN_UP]      ["version", P1, P2...] runs the one for the number of the code
  ["patched", NAME, NEW, OLD]
  ["die"]                       kills the worker       ["throw"]    throws an error of its own
  ["many", COUNT]               begins that many steps at once
  ["late"]                      makes a durable call after the run has ended
  ["take", TOPIC, OPTIONS]      takes a message. OPTIONS may be left out. It may have "timeout" in
        milliseconds, "until" in milliseconds since 1970, "numbers" for an inbox whose messages must
        be JSON integers, and "reply": "echo" answers with the message's value, "refuse" rejects it
        with the reason "no", and "unawaited" is as "echo" but does not wait.
  ["ready", TOPIC]              ["send", TOPIC, TEXT]  ["restart", P]
  ["start", NAME, QUEUE, P]     ["start", NAME, QUEUE, P, ID]
  ["stream", NAME, TOPIC, [TEXT...], HOW, OPTIONS]     a step whose body first sends those texts,
        waiting only for the last, and then goes on as that of "step" does.
  ["forever", TOPIC, COUNT]     takes that many messages, sends each one's value to the topic "seen"
        and echoes it without waiting, and restarts as itself. The value "stop" ends the run.
  ["pass", NAME, P]             a step whose body gives the execution, and then P. Each undo of a
        step in P also writes a line "saw", with that step's name and the value of this one.

An execution writes these lines. Those of "trace" make its *trace*.

  "start"      the time of the monotonic clock
  "code"       the number of its code
  "body"       a step's name, as its body starts; then "key" with its key and attempt; and "end"
  "withdrawn"  a step's name, as a body that hangs is aborted
  "undo"       a step's name and its value or "-", as its undo starts
  "trace"      an operation's name or a race's winner, as the function goes on from it
  "took"       a topic with a message's index and value, or with "-" if the take timed out
  "started"    the id that a "start" has given
  "caught"     the name and the code of an error that a "try" has caught, with "-" for one it lacks

A step's value or reason is "PID.EXECUTION". An undo has two attempts, and a stop a grace of 2 s.
"""

import collections
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import systems
from deployment import HALT_ON_RACE, PROGRAMS, RACE_FOUND

WORKERS = Path(__file__).with_name("workers")
COMMANDS = {
    "cpp": [PROGRAMS / "tests/durable_worker"],
    "go": [PROGRAMS / "tests/go_durable_worker"],
    "typescript": ["node", WORKERS / "worker.js"],
    "python": [sys.executable, WORKERS / "worker.py"],
}


class Fleet:
    def __init__(self, server):
        self._server = server
        self._processes = []
        self._readers = []
        # The steps that fail once leave their marks here.
        self._folder = tempfile.TemporaryDirectory()
        self.lines = []
        """Each is an event, a run, an execution and a text."""

    def start(self, language, version=1, linger=250, dies_after=0, mode="plain"):
        env = {"PROMISED_SERVER": self._server.address, "PATH": os.environ["PATH"],
               "FLEET_FOLDER": self._folder.name, **HALT_ON_RACE}
        process = systems.spawn([*COMMANDS[language], version, linger, dies_after, mode], env=env,
                                stdout=subprocess.PIPE)
        self._processes.append(process)
        self._readers.append(threading.Thread(
            target=lambda: self.lines.extend(map(json.loads, process.stdout)), daemon=True))
        self._readers[-1].start()
        return process

    def kill(self, process):
        """Returns once all that the worker wrote has been read."""
        process.kill()
        self.join(process)

    def join(self, process):
        process.wait()
        self._readers[self._processes.index(process)].join()

    def check(self, language, version):
        """The verdict and the detail for each pending run, under that code."""
        first = len(self.lines)
        process = self.start(language, version, mode="check")
        self.join(process)
        assert process.returncode == 0
        return {run: text for event, run, _, text in self.lines[first:] if event == "verdict"}

    def texts(self, event, run=None):
        return [text for found, its, _, text in self.lines if found == event and run in (None, its)]

    def count_lines(self, worker):
        return sum(execution.startswith(f"{worker.pid}.") for _, _, execution, _ in self.lines)

    def close(self):
        for process in self._processes:
            process.send_signal(signal.SIGKILL)
            process.wait()
        for reader in self._readers:
            reader.join()
        self._folder.cleanup()
        assert RACE_FOUND not in [process.returncode for process in self._processes]

    def traces(self):
        """For each run, the trace of each of its executions."""
        traces = collections.defaultdict(lambda: collections.defaultdict(list))
        for event, run, execution, text in self.lines:
            if event == "trace":
                traces[run][execution].append(text)
        return traces

    def check_replays(self):
        """Returns how many executions went over ground that an earlier one had covered."""
        replays = 0
        for run, executions in self.traces().items():
            longest = max(executions.values(), key=len)
            for trace in executions.values():
                assert trace == longest[:len(trace)], self._describe(run)
            replays += len(executions) - 1
        return replays

    def _describe(self, run):
        lines = "\n".join(" ".join(line) for line in self.lines if line[1] == run)
        journal = json.dumps(self._server.ctl("journal", run))
        return f"a replay of {run} took another path:\n{lines}\n{journal}"

    def check_bodies(self, client, excused=()):
        """No execution that began after the one whose body was stored has run that body."""
        starts = {(run, execution): float(text)
                  for event, run, execution, text in self.lines if event == "start"}
        stored = {child.id: child.value or child.reason for child in client.list(kind="deferred")
                  if child.cause != "cancelled"}
        checked, pids = 0, tuple(f"{worker.pid}." for worker in excused)
        for event, run, execution, name in self.lines:
            outcome = stored.get(f"{run}/{name}")
            if event == "body" and outcome and not execution.startswith(pids):
                checked += 1
                assert starts[run, execution] <= starts[run, outcome.split()[-1]], f"{run}/{name}"
        return checked
