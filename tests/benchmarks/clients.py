"""Measures the TypeScript, Python and Go clients, each through a program beside this file."""

import json
from pathlib import Path

import report
import systems

HERE = Path(__file__).parent
PROGRAMS = {
    "TypeScript": ["node", "--expose-gc", HERE / "client_load.js"],
    "Python, asyncio": [systems.BUILD / "venv/bin/python", HERE / "client_load.py"],
    "Go": [systems.GO_LOAD],
}


def figures_of(program: list[object], *words: object) -> dict[str, float]:
    with systems.promised() as server:
        return json.loads(systems.output_of(*program, server.address, *words))


def clients(rounds: range, seconds: int) -> report.Samples:
    for _ in rounds:
        with systems.promised() as server:
            figures = systems.bench(server.address, "callers", f"--duration={seconds}s")
        yield "C++", "/s", figures["lifecycles_per_second"]
        for name, program in PROGRAMS.items():
            yield name, "/s", figures_of(program, "callers", seconds)["rate"]


def client_memory(rounds: range, _seconds: int) -> report.Samples:
    for _ in rounds:
        for name, program in PROGRAMS.items():
            for workload, count in (("calls", 1_000_000), ("abandoned waits", 100_000)):
                for when, size in figures_of(program, workload, count).items():
                    yield f"{name}, {workload}, {when}", "MiB", size / systems.MIB
