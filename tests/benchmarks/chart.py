"""Draws the comparisons with the peers as SVG: a bar for each median, a line for its spread."""

from report import digits

# A group and a title, then for each bar its label and figure, and whether it is ours.
PANELS = [
    ("callers", "64 callers on 64 connections: lifecycles a second", [
        ("promised", "promised, 64 connections", True),
        ("Redis", "Redis, 64 connections", False)]),
    ("callers", "64 callers on one connection: lifecycles a second", [
        ("promised", "promised, one connection", True),
        *((name, name, False) for name in ("Redis, one pipeline", "Redis, merged commands"))]),
    ("unary", "64 callers on unary gRPC: lifecycles a second", [
        ("promised", "promised", True), ("etcd", "etcd", False),
        ("empty echo server", "echo", False)]),
    ("bulk", "In bulk: lifecycles a second", [
        ("promised, one Pipeline", "promised", True), ("Redis, four pipelines", "Redis", False)]),
    ("postgres", "PostgreSQL, 64 callers on 64 connections: lifecycles a second", [
        ("promised", "one server, 64 connections", True),
        ("plain SQL with NOTIFY", "plain SQL", False)]),
    ("postgres", "PostgreSQL, 64 callers on one connection: lifecycles a second", [
        ("promised", "one server, one connection", True),
        ("SQL, merged statements", "SQL, merged statements", False)]),
    ("latency", "Resolve to waiter: median milliseconds, less is better", [
        ("promised", "promised median", True), ("Redis", "Redis median", False),
        ("etcd", "etcd median", False)]),
]
WIDTH, LEFT, LONGEST, ROW = 680, 180, 420, 24


def draw(groups):
    shapes = []
    y = 8
    for group, title, bars in PANELS:
        if group not in groups:
            continue
        figures = groups[group]["figures"]
        scale = LONGEST / max(max(figures[name]["samples"]) for _, name, _ in bars)
        y += ROW
        shapes.append(f'<text x="12" y="{y - 6}" font-weight="bold">{title}</text>')
        for label, name, ours in bars:
            median, samples = figures[name]["median"], figures[name]["samples"]
            low, high = LEFT + min(samples) * scale, LEFT + max(samples) * scale
            shapes += [
                f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{label}</text>',
                f'<rect x="{LEFT}" y="{y + 2}" width="{median * scale:.0f}" height="18" '
                f'fill="{"#4c8ee8" if ours else "#c4c9d0"}"/>',
                f'<path d="M{low:.0f} {y + 11}H{high:.0f}" stroke="#222"/>',
                f'<text x="{high + 8:.0f}" y="{y + 15}">{digits(median)}</text>']
            y += ROW
        y += 8
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" '
        'font-family="sans-serif" font-size="13" fill="#222">',
        f'<rect width="{WIDTH}" height="{y}" fill="white"/>', *shapes, "</svg>\n"])
