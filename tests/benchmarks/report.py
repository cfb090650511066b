"""Turns samples into medians and ratios, and those into a table."""

import statistics

# For each group: what is compared, as a ratio of medians, and the aim. Of several
# figures below the line the largest counts, so a peer is met at its best.
RATIOS = {
    "callers": [("promised", ["Redis on 1", "Redis on 2", "Redis on 64"], ">=", 2),
                ("promised", ["Redis on 64"], ">=", 2)],
    "unary": [("promised", ["etcd"], ">=", 5), ("promised", ["echo"], ">=", 0.7)],
    "bulk": [("promised", ["Redis"], ">=", 3)],
    "latency": [("promised median", ["floor"], "<=", 1.5), ("promised p99", ["etcd p99"], "<=", 1)],
    "postgres": [("one server", ["plain SQL"], ">=", 5), ("two servers", ["plain SQL"], ">=", 5)],
    "in-process": [("V8 then", ["promised then"], ">=", 1.5),
                   ("V8 all", ["promised all"], ">=", 1.5),
                   ("V8 await", ["promised await"], ">=", 1.5),
                   ("KJ then", ["promised then"], ">=", 1),
                   ("KJ all", ["promised all"], ">=", 1)],
    "scale": [("10 million rate", ["1 million rate"], ">=", 0.75)],
    "overload": [("served at twice that", ["served at capacity"], ">=", 0.75)],
}


def summarize(group, samples):
    """`samples` are (name, unit, figure)."""
    figures = {}
    for name, unit, figure in samples:
        figures.setdefault(name, {"unit": unit, "samples": []})["samples"].append(figure)
    for entry in figures.values():
        entry["median"] = statistics.median(entry["samples"])
    ratios = []
    for above, candidates, sign, aim in RATIOS.get(group, []):
        below = max(candidates, key=lambda name: figures[name]["median"])
        ratio = figures[above]["median"] / figures[below]["median"]
        ratios.append({"of": above, "to": below, "ratio": ratio, "aim": f"{sign} {aim}",
                       "met": ratio >= aim if sign == ">=" else ratio <= aim})
    return {"figures": figures, "ratios": ratios}


def digits(figure):
    """Three that are significant."""
    rounded = float(f"{figure:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def table(groups):
    lines = [f"{'':12}{'':46}{'median':>10}      spread"]
    for group, summary in groups.items():
        lines.append("")
        for name, entry in summary["figures"].items():
            spread = f"{digits(min(entry['samples']))} to {digits(max(entry['samples']))}"
            lines.append(
                f"{group:12}{name:46}{digits(entry['median']):>10} {entry['unit']:4} {spread}")
        for each in summary["ratios"]:
            verdict = "met" if each["met"] else "missed"
            lines.append(f"{group:12}{each['of'] + ' / ' + each['to']:46}"
                         f"{each['ratio']:10.2f}      aim {each['aim']}: {verdict}")
    return "\n".join(lines)
