"""Turns samples into medians and ratios, and those into a table."""

import statistics
from collections.abc import Iterator

import list_mixes
import systems

# Each sample is a name, a unit and a figure.
Samples = Iterator[tuple[str, str, float]]

# For each group: a figure, the one to divide it by if any, and the aim for the medians.
AIMS = {
    "callers": [("promised, 64 connections", "Redis, 64 connections", ">=", 0.9),
                ("promised, one connection", "Redis, one pipeline", ">=", 1.1)],
    "unary": [("promised", "echo", ">=", 0.45)],
    "bulk": [("promised", "Redis", ">=", 1.6)],
    "retention": [("dropping", "keeping all", ">=", 0.9)],
    "namespaces": [("64 namespaces", "one namespace", ">=", 0.8)],
    "latency": [("promised median", "floor", "<=", 1.4), ("promised p99", "etcd p99", "<=", 1),
                # The stall of gRPC's callback API is 37 ms or more.
                ("promised worst after idle", None, "<=", 10)],
    "postgres": [("one server, one connection", "SQL, merged statements", ">=", 0.7),
                 # The callers of two servers have a connection to each.
                 ("two servers", "one server, two connections", ">=", 0.95),
                 ("two servers", "one server, one connection", ">=", 0.95)],
    "in-process": [(f"{peer} {what} of {size}", f"promised {what} of {size}", ">=", aim)
                   for size in (1000, 100000)
                   for peer, aim, cases in (("V8", 1.8, ("then",)), ("V8", 1.5, ("all", "await")),
                                            ("KJ", 1, ("then", "all")))
                   for what in cases if (peer, what, size) != ("KJ", "then", 100000)],
    "pending": [("bytes each, " + when, None, "<=", 220)
                for when in ("as made", "after a restart")],
    "scale": [("10 million rate", "1 million rate", ">=", 0.75),
              ("10 million peak memory", "1 million peak memory", "<=", 1.5),
              ("10 million restart", "1 million restart", "<=", 1.5)],
    "overload": [("served at twice that", "served at capacity", ">=", 0.75),
                 ("peak memory at the end", "peak memory at half time", "<=", 1.25),
                 ("quiet namespace worst", None, "<=", 250)],
    "idle-watches": [("by " + way, "none", "<=", 1.2) for way in ("prefix", "tag", "id")],
    "idle-namespaces": [("start", None, "<=", 1000),
                        ("CPU in an outage, all loaded", None, "<=", 10),
                        ("log lines in that outage", None, "<=", 3)],
    "blocked-queues": [(way, "alone", "<=", 1.3)
                       for way in ("paused", "at their rate", "at their concurrency")],
    "grouped-steps": [("many groups", "no groups", ">=", 0.8)],
    "blocked-groups": [(way, "alone", ">=", 0.9)
                       for way in ("at their concurrency", "at their rate")],
    "large-group": [("the most leases before the other group's", None, "<=", 0),
                    ("its lease, large backlog", "its lease, small backlog", "<=", 1.5)],
    "schedules": [("CPU while they are idle", None, "<=", 1),
                  ("those that did not fire", None, "<=", 0)],
    "neighbours": [(f"{action}, the slowest call over its time", None, "<=", 0.1)
                   for action in ("cancel", "delete")],
    "skewed-statistics": [("fan-in, skewed statistics", "fan-in, no statistics", "<=", 1.2)],
    "dropped-values": [("from expiry until under 20 MiB", None, "<=", 60)],
    "strangers": [(f"{name}, {encoding}", None, "<=", 64)
                  for name in ("a call", "health") for encoding in ("gzip", "plain")],
    "clients": [("TypeScript", "C++", ">=", 0.4), ("Python, asyncio", "C++", ">=", 0.2),
                ("Go", "C++", ">=", 0.8)],
    "client-memory": [(f"{name}, {work}, at the end", f"{name}, {work}, after a fifth", "<=", 1.1)
                      for name in ("TypeScript", "Python, asyncio", "Go")
                      for work in ("calls", "abandoned waits")],
    "durable": [aim for ours, peer, times in (("TypeScript", "Restate", 8),
                                              ("TypeScript on PostgreSQL", "DBOS", 5))
                for aim in ((f"{ours}, 64 callers", f"{peer}, 64 callers", ">=", times),
                            (f"{ours}, one caller", f"{peer}, one caller", "<=", 0.5))]
               + [("Go, 64 callers", "TypeScript, 64 callers", ">=", 1)],
    "durable-scale": [("a run of 10,000 steps", "a run of 1,000 steps", "<=", 12),
                      ("leases that 100,000 sleeping runs hold", None, "<=", 0),
                      ("the worker's heap for each", None, "<=", 10)],
    "durable-resume": [
        ("a fan-out of 10,000, worker and server", None, "<=", 3),
        ("the CPU time of 1,000 suspensions", "the CPU time of 100 suspensions", "<=", 12),
        ("live after 150 steps of 1 MB", None, "<=", 20)],
    "streams": [("promised", "Redis", ">=", 0.7),
                ("an item to its reader", "a resolve to its waiter", "<=", 1.2)],
    # For these two, a tenth is the noise between two samples of the same thing.
    "idle-readers": [(f"{write}, 1,000 readers", f"{write}, no readers", "<=", 1.1)
                     for write in ("a lifecycle", "an item")],
    "restarts": [(f"{cost}, after 100,000", f"{cost}, after 1,000", "<=", 1.1)
                 for cost in ("a round", "the server's memory", "the worker's heap", "disk")],
    "durable-baseline": [(f"{language}, now", f"{language}, release 2", ">=", 1)
                         for language in ("TypeScript", "Python", "C++")],
    "portable": [*((f"{workload}, portable", f"{workload}, Debian", ">=", 0.9)
                   for workload in ("callers", "unary", "bulk")),
                 ("promisectl get, portable", "promisectl get, Debian", "<=", 1.5)],
    "baseline": [(f"{store} {workload}, now", f"{store} {workload}, release 1", ">=", 0.9)
                 for store in systems.STORES
                 for workload in ("callers", "bulk", "steps", "fan-in")],
}
for store in systems.STORES:
    AIMS[store + "-descendants"] = [
        aim for verb in ("cancel", "delete") for shape in ("children", "tree")
        for aim in ((f"{verb} small {shape}", None, "<=", 2),
                    (f"{verb} large {shape}", f"{verb} small {shape}", "<=", 12))]
    AIMS[store + "-lists"] = [(name + ", large", name + ", small", "<=", 1.5)
                              for mix in list_mixes.MIXES for name, _ in list_mixes.lists_of(mix)]


def summarize(group, samples):
    figures = {}
    for name, unit, figure in samples:
        figures.setdefault(name, {"unit": unit, "samples": []})["samples"].append(figure)
    for entry in figures.values():
        entry["median"] = statistics.median(entry["samples"])
    aims = []
    for above, below, sign, aim in AIMS.get(group, []):
        result = figures[above]["median"] / (figures[below]["median"] if below else 1)
        aims.append({"of": above, "over": below, "result": result, "aim": f"{sign} {aim}",
                     "met": result >= aim if sign == ">=" else result <= aim})
    return {"figures": figures, "aims": aims}


def digits(figure):
    """Three that are significant."""
    rounded = float(f"{figure:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def table(groups):
    rows = [("", "", "median", "", "spread")]
    for group, summary in groups.items():
        rows.append(("",) * 5)
        for name, entry in summary["figures"].items():
            spread = f"{digits(min(entry['samples']))} to {digits(max(entry['samples']))}"
            rows.append((group, name, digits(entry["median"]), entry["unit"], spread))
        for each in summary["aims"]:
            # What the two names share before a comma is said once.
            shared = each["of"].rpartition(", ")[0] + ", "
            label = " / ".join(
                filter(None, (each["of"], (each["over"] or "").removeprefix(shared))))
            rows.append((group, label, digits(each["result"]), "",
                         f"aim {each['aim']}: {'met' if each['met'] else 'missed'}"))
    width = max(len(row[1]) for row in rows)
    return "\n".join(f"{group:22}{name:{width}}{figure:>12} {unit:4} {rest}".rstrip()
                     for group, name, figure, unit, rest in rows)
