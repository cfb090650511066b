"""Drives a client in another process, so that one scenario can run against each language.

A driver reads a command from each line of its input, and starts it without waiting for the one
before. A line that holds a list is commands to start in one go. Each command has a number `n`, and
is answered by a line with that and `ok` or `error`. A watch or a worker also writes lines with an
`event`. A driver's settings come from the PROMISED_* variables, but for its two arguments: the
milliseconds to retry for, and the largest result.

Values travel as JSON with these escapes, which each driver turns into its language's own values:
{"$none": true}, {"$int": DIGITS}, {"$bytes": HEX, "$type": TYPE}, {"$rejected": [REASON, CAUSE,
ORIGIN]} and, for C++ alone, {"$json": TEXT}.

A worker's handler goes by the name of its queue:

  echo   returns its input             mend   returns the reason of a rejected source
  fail   throws "broken"               flaky  fails its first attempt, and then returns the attempt
  huge   returns 1.5 MB                slow   takes 2.5 s, during which all but TypeScript block
  child  makes ID/child with a fence   hang   tells of its start, and then of its withdrawal
"""

import collections
import itertools
import json
import os
import queue
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import systems
from deployment import HALT_ON_RACE, PROGRAMS, RACE_FOUND

DRIVERS = Path(__file__).with_name("drivers")
COMMANDS = {
    "cpp": [PROGRAMS / "tests/scenario_driver"],
    "go": [PROGRAMS / "tests/go_scenario_driver"],
    "typescript": ["node", DRIVERS / "driver.js"],
    "python": [sys.executable, DRIVERS / "driver.py", "threads"],
    "asyncio": [sys.executable, DRIVERS / "driver.py", "asyncio"],
}
PATIENCE = 120


@dataclass
class Rejected:
    """An input's rejection, in the result of an all-settled join."""
    reason: object
    cause: str
    origin: str


@dataclass
class Typed:
    data: bytes
    type: str


class Failure(Exception):
    """The client threw. `details` has the reason, cause and origin, or what is stored."""

    def __init__(self, error):
        super().__init__(f"{error['code']}: {error['message']}")
        self.code = error["code"]
        self.details = {key: each for key, each in error.items() if key not in ("code", "message")}


def escape(value, as_text, whole=True):
    if value is None and whole:
        return {"$none": True}
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    if isinstance(value, Typed):
        return {"$bytes": value.data.hex(), "$type": value.type}
    if as_text and not isinstance(value, str):
        return {"$json": json.dumps(value)}
    if isinstance(value, int) and abs(value) >= 2**53:
        return {"$int": str(value)}
    if isinstance(value, list):
        return [escape(item, False, False) for item in value]
    if isinstance(value, dict):
        return {key: escape(item, False, False) for key, item in value.items()}
    return value


def unescape(members):
    for key, convert in (("$none", lambda _: None), ("$int", int), ("$bytes", bytes.fromhex),
                         ("$json", json.loads), ("$rejected", lambda parts: Rejected(*parts))):
        if key in members:
            return convert(members[key])
    return members


class Call:
    def __init__(self, number, lines):
        self.number = number
        self._lines = lines

    def _next(self, key):
        line = self._lines.get(timeout=PATIENCE)
        if "error" in line:
            raise Failure(line["error"])
        return line[key]

    def result(self):
        return self._next("ok")

    def event(self):
        return self._next("event")


class Remote:
    def __init__(self, language, retry_for=30, max_result=256 << 20, environment=(), **variables):
        self.language = language
        env = {key: each for key, each in os.environ.items() if not key.startswith("PROMISED_")}
        env.update({"PROMISED_" + key.upper(): str(each) for key, each in variables.items()})
        env.update(environment, **HALT_ON_RACE)
        self._process = systems.spawn([*COMMANDS[language], int(retry_for * 1000), max_result],
                                      env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._numbers = itertools.count()
        self._lines = collections.defaultdict(queue.SimpleQueue)
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for text in self._process.stdout:
            line = json.loads(text, object_hook=unescape)
            self._lines[line["n"]].put(line)
        for lines in list(self._lines.values()):
            lines.put({"error": {"code": "crashed", "message": "the driver has ended"}})

    def together(self, commands):
        """Each command is an operation and its arguments."""
        sent = []
        for op, arguments in commands:
            value = escape(arguments.get("value"), as_text=self.language == "cpp")
            sent.append({**arguments, "n": next(self._numbers), "op": op, "value": value})
        calls = [Call(command["n"], self._lines[command["n"]]) for command in sent]
        self._process.stdin.write(json.dumps(sent).encode() + b"\n")
        self._process.stdin.flush()
        return calls

    def start(self, op, **arguments):
        return self.together([(op, arguments)])[0]

    def __call__(self, op, **arguments):
        return self.start(op, **arguments).result()

    def all(self, commands):
        return [call.result() for call in self.together(commands)]

    def watch(self, **arguments):
        watch = self.start("watch", **arguments)
        assert watch.event() == "started"
        return watch

    def close(self):
        self._process.kill()
        assert self._process.wait() != RACE_FOUND
