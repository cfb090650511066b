"""Works out which times a schedule has had, and checks that it accounts for each one once."""

import math

from cluster import Clock, Node, seconds_of, text_of
from http_api import Json
from systems import await_true

# The seconds between the times of each.
PERIODS = {("every", "1s"): 1, ("every", "2s"): 2, ("every", "3s"): 3, ("cron", "* * * * *"): 60}
EVERY_SECOND = ("every", "1s")


class Ledger:
    """Makes a schedule of every second, whose runs go to the queue "q"."""

    def __init__(self, node: Node, clock: Clock, catch_up: str, overlap: str) -> None:
        self.id = f"{catch_up}-{overlap}"
        self.catch_up = catch_up
        self.overlap = overlap
        self._clock = clock
        # For each change: two times between which it was made, and the period that it began.
        self._changes: list[tuple[float, float, int]] = []
        self.change(node, EVERY_SECOND)

    def change(self, node: Node, times: tuple[str, str]) -> None:
        before = self._clock.now()
        schedule = node.post("schedule", id=self.id, queue="q", catch_up=self.catch_up,
                             overlap=self.overlap, **dict([times]))["promise"]
        after = self._clock.now()
        if not self._changes:
            before = after = seconds_of(schedule["next_times"][0]) - 0.5
        self._changes.append((before, after, PERIODS[times]))

    def await_time(self, node: Node, time: float) -> None:
        """Returns once the schedule has dealt with every time up to that one."""
        await_true(lambda: seconds_of(node.get("get", id=self.id)["next_times"][0]) > time)

    def runs(self, node: Node) -> dict[int, Json]:
        runs = {round(seconds_of(run["scheduled_time"])): run
                for run in node.promises(schedule=self.id)}
        for time, run in runs.items():
            assert run["id"] == f"{self.id}/{text_of(time)}"
        return runs

    def times_before(self, end: int) -> tuple[set[int], set[int]]:
        """Those that it has had for certain, and those that it may have had as well."""
        certain, possible = set(), set()
        ends = [after for _, after, _ in self._changes[1:]] + [math.inf]
        for time in range(math.ceil(self._changes[0][0]), end):
            due = [time % period == 0
                   for (begin, _, period), until in zip(self._changes, ends, strict=True)
                   if begin <= time <= until]
            if any(due):
                (certain if all(due) else possible).add(time)
        return certain, possible

    def check(self, node: Node) -> set[int]:
        """Gives the times that have had runs."""
        schedule = node.get("get", id=self.id)
        # It goes on meanwhile, so the runs that it has made since are left out.
        last = seconds_of(node.get("get", id=schedule["last_run"])["create_time"])
        runs = {time: run for time, run in self.runs(node).items()
                if seconds_of(run["create_time"]) <= last}
        ran = set(runs)
        assert schedule["runs"] == len(ran), schedule
        certain, possible = self.times_before(round(seconds_of(schedule["next_times"][0])))
        assert ran <= certain | possible, schedule
        unrun = schedule["skipped"] + schedule.get("waiting", 0)
        assert len(certain - ran) <= unrun <= len((certain | possible) - ran), (schedule, ran)
        for skip in schedule.get("skips", []):
            first, last = seconds_of(skip["first"]), seconds_of(skip["last"])
            assert skip["cause"] in ("missed", "overlap"), schedule
            assert skip["cause"] != "overlap" or self.overlap == "skip", schedule
            assert skip["cause"] != "missed" or self.catch_up != "all", schedule
            assert not {first, last} & ran, schedule
        for time, run in runs.items():
            assert seconds_of(run["create_time"]) >= time, "it ran early"
        return ran
