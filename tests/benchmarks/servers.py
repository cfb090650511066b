"""What a lifecycle costs when namespaces on PostgreSQL are spread over more servers."""

import concurrent.futures
import contextlib

import systems
from report import Samples

# There are two loads however many servers there are, so that only the servers differ.
LOADS = 2
NAMESPACES_IN_A_LOAD = 4
CALLERS_IN_A_NAMESPACE = 8


def run_loads(running: list[systems.Server], seconds: int) -> list[dict[str, float]]:
    """Each load has namespaces of its own, and calls one server."""
    def load(number: int) -> dict[str, float]:
        return systems.bench(
            running[number % len(running)].address, "callers", f"--namespace=load{number}",
            f"--namespaces={NAMESPACES_IN_A_LOAD}",
            f"--callers={NAMESPACES_IN_A_LOAD * CALLERS_IN_A_NAMESPACE}", f"--duration={seconds}s")

    with concurrent.futures.ThreadPoolExecutor(LOADS) as pool:
        return list(pool.map(load, range(LOADS)))


def sample(name: str, count: int, seconds: int) -> Samples:
    with systems.postgres_server() as (database, url), contextlib.ExitStack() as stack:
        running = [stack.enter_context(systems.promised_on("--postgres", url))
                   for _ in range(count)]

        def cpu_seconds() -> dict[str, float]:
            return {"promised": sum(server.cpu_seconds() for server in running),
                    "PostgreSQL": database.cpu_seconds_with_children()}

        before = cpu_seconds()
        loads = run_loads(running, seconds)
        after = cpu_seconds()
    yield name, "/s", sum(load["lifecycles_per_second"] for load in loads)
    lifecycles = sum(load["lifecycles"] for load in loads)
    for system in before:
        yield f"{name}, {system}'s CPU", "us", (after[system] - before[system]) / lifecycles * 1e6


def servers(rounds: range, seconds: int) -> Samples:
    for _ in rounds:
        yield from sample("one server", 1, seconds)
        yield from sample("two servers", 2, seconds)
