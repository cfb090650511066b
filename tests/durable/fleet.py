"""Runs workers that serve one durable function, which interprets the program that is its input.

A worker's queue is named for its language. Its arguments are the version of its code, its linger in
milliseconds, and the number of the line of output after which it kills itself, or 0. A program is
one of these lists:

  ["step", NAME, MILLIS, HOW]   a body that takes that long. HOW is "ok", "fail", "huge" (3 MB),
                                "nested" (a durable call), "hang" (until it is withdrawn), or
                                "flaky" (fails its first try of two)
  ["sleep", NAME, MILLIS]       ["signal", NAME]       ["wait", ID]       ["call", NAME, QUEUE, P]
  ["seq", P...]                 ["all", P...]          ["try", P, HANDLER]
  ["race", [P...], [Q...]]      goes on with the Q of the P that won
  ["finally", P, CLEAN_UP]      ["version", P1, P2]    runs the one for the worker's version
  ["die"]                       kills the worker       ["throw"]    throws an error of its own
  ["many", COUNT]               begins that many steps at once
  ["late"]                      makes a durable call after the run has ended

An execution writes a line for its start, for each body, and for each operation or race as the
function goes on from it. Those last make its *trace*. A step's value or reason is "PID.EXECUTION".
"""

import collections
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import systems
from deployment import PROGRAMS

WORKERS = Path(__file__).with_name("workers")
COMMANDS = {
    "cpp": [PROGRAMS / "tests/durable_worker"],
    "typescript": ["node", WORKERS / "worker.js"],
    "python": [sys.executable, WORKERS / "worker.py"],
}


class Fleet:
    def __init__(self, server):
        self._server = server
        self._processes = []
        self._readers = []
        self.lines = []
        """Each is an event, a run, an execution and a text."""

    def start(self, language, version=1, linger=250, dies_after=0):
        env = {"PROMISED_SERVER": self._server.address, "PATH": os.environ["PATH"]}
        process = systems.spawn([*COMMANDS[language], version, linger, dies_after], env=env,
                                stdout=subprocess.PIPE)
        self._processes.append(process)
        self._readers.append(threading.Thread(
            target=lambda: self.lines.extend(map(json.loads, process.stdout)), daemon=True))
        self._readers[-1].start()
        return process

    def texts(self, event):
        return [text for found, _, _, text in self.lines if found == event]

    def count_lines(self, worker):
        return sum(execution.startswith(f"{worker.pid}.") for _, _, execution, _ in self.lines)

    def close(self):
        for process in self._processes:
            process.send_signal(signal.SIGKILL)
            process.wait()
        for reader in self._readers:
            reader.join()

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
                assert trace == longest[:len(trace)], f"a replay of {run} took another path"
            replays += len(executions) - 1
        return replays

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
