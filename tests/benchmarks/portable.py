"""The portable programs beside the Debian build. PROMISED_TEST_PROGRAMS may name a third folder."""

import os
import statistics
from pathlib import Path

import systems
from report import Samples

BUILDS = {"Debian": systems.PROGRAMS, "portable": systems.BUILD / "portable/x86_64/programs"}
if "PROMISED_TEST_PROGRAMS" in os.environ:
    BUILDS["other"] = Path(os.environ["PROMISED_TEST_PROGRAMS"])


def rate_of(workload: str, programs: Path, seconds: int) -> float:
    """Only the server differs. The load always comes from the Debian build."""
    with (systems.folder() as data,
          systems.promised_on("--data-dir", data, programs=programs) as server):
        if workload == "unary":
            figures = systems.drive("unary-callers", server.address, seconds)
        else:
            figures = systems.bench(server.address, workload, f"--duration={seconds}s")
        return figures["lifecycles_per_second"]


def measure(rounds: range, seconds: int) -> Samples:
    for number in rounds:
        # The builds take turns to go first.
        names = sorted(BUILDS, reverse=number % 2 == 1)
        for workload in ("callers", "unary", "bulk"):
            for name in names:
                yield f"{workload}, {name}", "/s", rate_of(workload, BUILDS[name], seconds)
        with systems.promised() as server:
            flags = ("--server", server.address)
            systems.output_of(systems.PROMISECTL, *flags, "create", "a")
            for name in names:
                get = (BUILDS[name] / "promisectl", *flags, "get", "a")
                yield (f"promisectl get, {name}", "ms",
                       statistics.median(systems.millis_of(*get) for _ in range(50)))
