"""Measures promised beside its peers. docs/performance.md gives the method."""

import argparse
import json
import sys

import chart
import report
import systems
from groups import GROUPS


def main():
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help="any of " + ", ".join(GROUPS))
    parser.add_argument("--rounds", type=int, default=3, help="samples of each figure (3)")
    parser.add_argument("--seconds", type=int, default=5, help="length of a short run (5)")
    options = parser.parse_args()
    for group in set(options.groups) - set(GROUPS):
        parser.error(f"{group!r} is not a group; choose from {', '.join(GROUPS)}")
    if min(options.rounds, options.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")

    results = {"machine": systems.describe_machine(), "rounds": options.rounds,
               "seconds": options.seconds, "groups": {}}
    output = systems.BUILD / "bench"
    output.mkdir(exist_ok=True)
    for group in options.groups or GROUPS:
        print(f"measuring {group}", file=sys.stderr)
        samples = GROUPS[group](range(options.rounds), options.seconds)
        results["groups"][group] = report.summarize(group, samples)
        (output / "results.json").write_text(json.dumps(results, indent=1) + "\n")
        (output / "chart.svg").write_text(chart.draw(results["groups"]))
    print(report.table(results["groups"]))
    print(f"wrote results.json and chart.svg in {output}", file=sys.stderr)


if __name__ == "__main__":
    main()
