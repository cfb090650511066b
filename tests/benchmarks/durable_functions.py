"""Measures durable functions, through the programs in durable/."""

import json
from pathlib import Path

import report
import systems

FOLDER = Path(__file__).with_name("durable")
NODE = ["node", "--expose-gc", FOLDER / "load.js"]
# A network with only loopback, and processes that all end with the first.
ISOLATED = ["unshare", "--map-root-user", "--net", "--pid", "--kill-child",
            "sh", "-c", 'PATH=$PATH:/usr/sbin ip link set lo up && exec "$@"', "sh"]


def figures_of(*words: object) -> dict[str, float]:
    return json.loads(systems.output_of(*words).splitlines()[-1])


def durable(rounds: range, seconds: int) -> report.Samples:
    def samples(name: str, *words: object) -> report.Samples:
        figures = figures_of(*words, seconds)
        yield f"{name}, 64 callers", "/s", figures["rate"]
        yield f"{name}, one caller", "ms", figures["median_ms"]

    for _ in rounds:
        with systems.promised() as server:
            yield from samples("TypeScript", *NODE, "promised", server.address, "callers")
        for name, system in (("Restate", "restate"), ("Temporal with activities", "temporal"),
                             ("Temporal with local activities", "temporal-local")):
            with systems.folder() as data:
                yield from samples(name, *ISOLATED, *NODE, system, data, "callers")
        with systems.postgres() as url, systems.promised_on("--postgres", url) as server:
            yield from samples("TypeScript on PostgreSQL", *NODE, "promised", server.address,
                               "callers")
        with systems.postgres() as url:
            yield from samples("DBOS", *NODE, "dbos", url, "callers")
        with systems.promised() as server:
            yield from samples("Python", systems.BUILD / "venv/bin/python", FOLDER / "load.py",
                               server.address)
        with systems.promised() as server:
            yield from samples("Go", systems.GO_LOAD, server.address, "runs")
        with systems.promised() as server:
            yield from samples("C++", systems.BUILD / "tests/benchmarks/durable_load",
                               server.address)


def durable_scale(rounds: range, _seconds: int) -> report.Samples:
    for _ in rounds:
        with systems.promised() as server:
            times = figures_of(*NODE, "promised", server.address, "steps", 10_000)
        yield "a run of 1,000 steps", "ms", times["short"]
        yield "the same beside a pending promise", "ms", times["beside"]
        yield "a run of 10,000 steps", "ms", times["long"]
        with systems.promised() as server:
            held = figures_of(*NODE, "promised", server.address, "sleepers", 100_000)
        yield "leases that 100,000 sleeping runs hold", "", held["leased"]
        yield "the worker's heap for each", "B", held["bytes_each"]


def durable_resume(rounds: range, _seconds: int) -> report.Samples:
    def figures(workload: str, size: int) -> dict[str, float]:
        with systems.promised() as server:
            return figures_of(*NODE, "promised", server.address, workload, size, server.pid)

    for _ in rounds:
        shares = figures("fanOut", 10_000)
        yield "a fan-out of 10,000, worker and server", "%", shares["worker"] + shares["server"]
        costs = figures("turns", 1_000)
        yield "the CPU time of 100 suspensions", "ms", costs["short"]
        yield "the CPU time of 1,000 suspensions", "ms", costs["long"]
        yield "live after 150 steps of 1 MB", "MB", figures("largeSteps", 150)["bytes"] / 1e6
