"""Measures promised beside its peers. docs/performance.md gives the method."""

import argparse
import functools
import json
import sys

import baseline
import chart
import descendants
import fair_queues
import lists
import neighbours
import portable
import report
import schedules
import systems
from groups import GROUPS

# These take --scale, where the others take --seconds.
SCALED = {f"{store}-{module.__name__}": functools.partial(module.measure, store)
          for module in (descendants, lists) for store in systems.STORES}
SCALED |= {"grouped-steps": fair_queues.grouped_steps, "blocked-groups": fair_queues.blocked_groups,
           "large-group": fair_queues.large_group, "schedules": schedules.measure,
           "neighbours": neighbours.measure}
BY_DEFAULT = {**GROUPS, **SCALED}
# These are run only by name, since they need other builds.
ALL = {**BY_DEFAULT, "baseline": baseline.measure, "durable-baseline": baseline.measure_durable,
       "portable": portable.measure}


def main():
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help="any of " + ", ".join(ALL))
    parser.add_argument("--rounds", type=int, default=5, help="samples of each figure (5)")
    parser.add_argument("--seconds", type=int, default=5, help="length of a short run (5)")
    parser.add_argument("--scale", type=float, default=1,
                        help="multiplies the sizes of " + ", ".join(SCALED) + " (1)")
    options = parser.parse_args()
    for group in set(options.groups) - set(ALL):
        parser.error(f"{group!r} is not a group; choose from {', '.join(ALL)}")
    if min(options.rounds, options.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")
    if not 0 < options.scale <= 1:
        parser.error("--scale must be more than 0, and at most 1")

    results = {"machine": systems.describe_machine(), "rounds": options.rounds,
               "seconds": options.seconds, "scale": options.scale, "groups": {}}
    output = systems.BUILD / "bench"
    output.mkdir(exist_ok=True)
    for group in options.groups or BY_DEFAULT:
        print(f"measuring {group}", file=sys.stderr)
        samples = ALL[group](range(options.rounds),
                             options.scale if group in SCALED else options.seconds)
        results["groups"][group] = report.summarize(group, samples)
        (output / "results.json").write_text(json.dumps(results, indent=1) + "\n")
        (output / "chart.svg").write_text(chart.draw(results["groups"]))
    print(report.table(results["groups"]))
    print(f"wrote results.json and chart.svg in {output}", file=sys.stderr)


if __name__ == "__main__":
    main()
