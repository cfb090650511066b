"""The rates of this tree's programs beside those of the first release, on work that both can do."""

import systems
from report import Samples

PROGRAMS = {"now": systems.PROGRAMS, "release 1": systems.RELEASE_1}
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
