"""Turns samples into medians and ratios, and those into a table."""

import statistics

# For each group: a figure, the one to divide it by if any, and the aim for the medians.
AIMS = {
    "callers": [("promised", "Redis, " + way, ">=", 2)
                for way in ("64 connections", "one pipeline", "merged commands")],
    "unary": [("promised", "etcd", ">=", 5), ("promised", "echo", ">=", 0.7)],
    "bulk": [("promised", "Redis", ">=", 3)],
    "latency": [("promised median", "floor", "<=", 1.5), ("promised p99", "etcd p99", "<=", 1),
                # The stall of gRPC's callback API is 37 ms or more.
                ("promised worst after idle", None, "<=", 10)],
    "postgres": [(ours, "plain SQL", ">=", 5) for ours in ("one server", "two servers")],
    "in-process": [(f"{peer} {what} of {size}", f"promised {what} of {size}", ">=", aim)
                   for size in (1000, 100000)
                   for peer, aim, cases in (("V8", 1.5, ("then", "all", "await")),
                                            ("KJ", 1, ("then", "all")))
                   for what in cases if (peer, what, size) != ("KJ", "then", 100000)],
    "pending": [("bytes each, " + when, None, "<=", 300)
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
    "skewed-statistics": [("fan-in, skewed statistics", "fan-in, no statistics", "<=", 1.2)],
    "dropped-values": [("from expiry until under 20 MiB", None, "<=", 60)],
    "strangers": [(f"{name}, {encoding}", None, "<=", 64)
                  for name in ("a call", "health") for encoding in ("gzip", "plain")],
}


def summarize(group, samples):
    """`samples` are (name, unit, figure)."""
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
    lines = [f"{'':18}{'':52}{'median':>10}      spread"]
    for group, summary in groups.items():
        lines.append("")
        for name, entry in summary["figures"].items():
            spread = f"{digits(min(entry['samples']))} to {digits(max(entry['samples']))}"
            lines.append(
                f"{group:18}{name:52}{digits(entry['median']):>10} {entry['unit']:4} {spread}")
        for each in summary["aims"]:
            label = " / ".join(filter(None, (each["of"], each["over"])))
            lines.append(f"{group:18}{label:52}{digits(each['result']):>10}      "
                         f"aim {each['aim']}: {'met' if each['met'] else 'missed'}")
    return "\n".join(lines)
