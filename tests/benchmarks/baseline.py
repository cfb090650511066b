"""The rates of this tree's programs beside those of earlier releases, on work that both can do."""

import json
import os

import systems
from report import Samples

PROGRAMS = {"now": systems.PROGRAMS, "release 1": systems.RELEASE_1}
TREES = {"now": systems.BUILD.parent, "release 2": systems.BUILD / "release-2"}
WORKLOADS = ("callers", "bulk", "steps", "fan-in")


def rate_of(workload: str, store: str, version: str, seconds: int) -> float:
    """Each server is driven by the promisectl of its own version."""
    programs = PROGRAMS[version]
    with (systems.empty_store(store) as flags,
          systems.promised_on(*flags, programs=programs) as server):
        if workload == "fan-in":
            join = systems.bench(server.address, workload, "--count=100000", programs=programs)
            millis = join["make_ms"] + join["resolve_inputs_ms"] + join["read_result_ms"]
            return 100_000 / millis * 1000
        figures = systems.bench(server.address, workload, f"--duration={seconds}s",
                                programs=programs)
        return figures["steps_per_second" if workload == "steps" else "lifecycles_per_second"]


def measure(rounds: range, seconds: int) -> Samples:
    for number in rounds:
        for store in systems.STORES:
            for workload in WORKLOADS:
                # The versions take turns to go first.
                for version in sorted(PROGRAMS, reverse=number % 2 == 1):
                    yield (f"{store} {workload}, {version}", "/s",
                           rate_of(workload, store, version, seconds))


def runs_of(language: str, version: str, seconds: int) -> float:
    """Three-step runs a second, with the server, the client and the load of one version."""
    tree = TREES[version]
    loads = tree / "tests/benchmarks/durable"
    with (systems.folder() as data,
          systems.promised_on("--data-dir", data, programs=tree / "build/bin") as server):
        words = {
            "TypeScript": ("node", loads / "load.js", "promised", server.address, "callers"),
            "Python": (systems.BUILD / "venv/bin/python", loads / "load.py", server.address),
            "C++": (tree / "build/tests/benchmarks/durable_load", server.address)}[language]
        env = {**os.environ, "PYTHONPATH": str(tree / "client/python/src")}
        return json.loads(systems.output_of(*words, seconds, env=env).splitlines()[-1])["rate"]


def measure_durable(rounds: range, seconds: int) -> Samples:
    for number in rounds:
        for language in ("TypeScript", "Python", "C++"):
            for version in sorted(TREES, reverse=number % 2 == 1):
                yield f"{language}, {version}", "/s", runs_of(language, version, seconds)
