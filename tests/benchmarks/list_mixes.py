"""What is stored for the timing of lists, and which of it each list must give.

Promises are numbered in the order stored. Their ids are in another order, so that any set of
numbers is spread through the ids. A role is rare, with 300 promises at even steps whatever the
size, or common, with one promise in 19. All other promises are fulfilled deferreds.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

RARE = 300
COMMON_ONE_IN = 19
SMALLEST = 10_000
VALUE = "v" * 64


@dataclasses.dataclass(frozen=True, eq=False)
class Role:
    """`lines` make one promise, with @ for its id and #N for that of promise number N."""

    lines: str
    state: str = "fulfilled"
    kind: str = "deferred"
    cause: str = ""
    stage: str = ""
    queue: str = ""
    tag: str = ""
    parent: str = ""


def fulfilled(more: str = "") -> str:
    return f'{{"op":"resolve","id":"@","value":"{VALUE}","create":true{more}}}\n'


def tagged(value: str) -> Role:
    return Role(f'{{"op":"create","id":"@","tags":{{"shop":"{value}"}}}}\n' + fulfilled(),
                tag="shop=" + value)


def child_of(parent: str) -> Role:
    return Role(fulfilled(f',"parent":"{parent}"'), parent=parent)


def settled_step(queue: str) -> Role:
    return Role(f'{{"op":"catch","id":"@","source":"#2","queue":"{queue}"}}\n',
                kind="catch", stage="settled", queue=queue)


def pending_step(stage: str, more: str = "") -> Role:
    return Role(f'{{"op":"submit","id":"@","queue":"common"{more}}}\n',
                state="pending", kind="submit", stage=stage, queue="common")


PLAIN = Role(fulfilled())
PENDING = Role('{"op":"create","id":"@"}\n', state="pending")
REJECTED = Role('{"op":"reject","id":"@","reason":"no stock","create":true}\n',
                state="rejected", cause="rejected")
TIMED_OUT = Role('{"op":"create","id":"@","deadline":"2001-01-01T00:00:00Z"}\n',
                 state="rejected", cause="timeout")
TIMER = Role('{"op":"timer","id":"@","after":"0s"}\n', kind="timer")
# The two parents, and the source of the steps.
FIRST_ROLES = (PENDING, PENDING, PLAIN)


@dataclasses.dataclass(frozen=True)
class Mix:
    """`lists` has the filters of each list by its name."""

    rare: tuple[Role, ...]
    common: tuple[Role, ...]
    lists: dict[str, dict[str, str]]


# One store cannot have rejected promises that are both rare and common, so there are two. A prefix
# or a time is given by name, and `Stored.query` fills it in. A fill takes only minutes, so its
# second half stands for the last hour.
MIXES = (
    Mix(rare=(REJECTED, TIMER, tagged("rare"), child_of("#0"), settled_step("rare"),
              pending_step("delayed", ',"after":"7d"')),
        common=(tagged("common"), child_of("#1"), settled_step("common"), pending_step("queued")),
        lists={"rare prefix": {"prefix": "rare"},
               "common prefix": {"prefix": "common"},
               "rare state rejected": {"state": "rejected"},
               "common state pending": {"state": "pending"},
               "common state fulfilled": {"state": "fulfilled"},
               "rare tag": {"tag": "shop=rare"},
               "common tag": {"tag": "shop=common"},
               "rare kind": {"kind": "timer"},
               "common kind": {"kind": "catch"},
               "rare stage": {"stage": "delayed"},
               "common stage": {"stage": "queued"},
               "rare queue": {"queue": "rare"},
               "common queue": {"queue": "common"},
               "rare parent": {"parent": "#0"},
               "common parent": {"parent": "#1"},
               "rare since": {"since": "near the end"},
               "common since": {"since": "half"},
               "rare until": {"until": "near the start"},
               "common until": {"until": "half"},
               "rare rejected in the last hour": {
                   "state": "rejected", "since": "half", "sort": "newest"},
               "common longest pending": {"state": "pending", "sort": "oldest"}}),
    Mix(rare=(TIMED_OUT, PENDING, settled_step("rare")),
        common=(REJECTED,),
        lists={"common state rejected": {"state": "rejected"},
               "rare state pending": {"state": "pending"},
               "rare cause": {"cause": "timeout"},
               "common cause": {"cause": "rejected"},
               "rare stage settled": {"stage": "settled"},
               "common rejected in the last hour": {
                   "state": "rejected", "since": "half", "sort": "newest"},
               "rare longest pending": {"state": "pending", "sort": "oldest"}}),
)


def lists_of(mix: Mix) -> Iterator[tuple[str, dict[str, str]]]:
    """A list that has no order of its own comes in the default order, and then by time."""
    for name, filters in mix.lists.items():
        yield name, filters
        if "sort" not in filters:
            yield name + " by time", {**filters, "sort": "newest"}


class Stored:
    """A mix at one size."""

    def __init__(self, mix: Mix, size: int) -> None:
        self.size = size
        # The numbers at which the fill pauses to note the time, and the times that it noted.
        self.marks = {"near the start": RARE, "half": size // 2, "near the end": size - RARE}
        self.times: dict[str, str] = {}
        self._stride = next(stride for stride in itertools.count(int(size * 0.618034))
                            if math.gcd(stride, size) == 1)
        self._inverse = pow(self._stride, -1, size)
        self._cycle = mix.common + (PLAIN,) * (COMMON_ONE_IN - len(mix.common))
        self._fixed = dict(enumerate(FIRST_ROLES))
        for offset, role in enumerate(mix.rare, len(FIRST_ROLES)):
            self._fixed.update((step * size // RARE + offset, role) for step in range(RARE))
        self._roles = {*self._cycle, *self._fixed.values()}

    def role_of(self, number: int) -> Role:
        return self._fixed.get(number) or self._cycle[number % COMMON_ONE_IN]

    def id_of(self, number: int) -> str:
        return self._id_at(number * self._stride % self.size)

    def _id_at(self, rank: int) -> str:
        """The first part is that of a tenth of the ids, and the second that of 300."""
        return f"{rank // RARE * RARE * 10 // self.size}/{rank // RARE:06}/{rank:09}"

    def _with_ids(self, text: str) -> str:
        for number in range(len(FIRST_ROLES)):
            text = text.replace(f"#{number}", self.id_of(number))
        return text

    def lines(self, numbers: range) -> Iterator[str]:
        lines = {role: self._with_ids(role.lines) for role in self._roles}
        for number in numbers:
            yield lines[self.role_of(number)].replace("@", self.id_of(number))

    def query(self, filters: dict[str, str]) -> dict[str, str]:
        query = {key: self._with_ids(value) for key, value in filters.items()}
        for key in query.keys() & {"since", "until"}:
            query[key] = self.times[query[key]]
        if "prefix" in query:
            length = {"common": len("5/"), "rare": len("5/000000/")}[query["prefix"]]
            query["prefix"] = self._id_at(self.size * 55 // 100)[:length]
        return query

    def selected(self, filters: dict[str, str], wanted: Callable[[Role], bool]) -> Iterator[int]:
        """The promises that pass the filters and have a wanted role, in the list's order."""
        roles = {role for role in self._roles if wanted(role) and all(
            getattr(role, key, value) == value for key, value in filters.items())}
        span = range(self.marks.get(filters.get("since", ""), 0),
                     self.marks.get(filters.get("until", ""), self.size))
        prefix = self.query(filters).get("prefix", "")
        # Few candidates are sorted, and many are walked in order.
        few: Iterable[int] | None = None
        if roles.isdisjoint(self._cycle):
            few = self._fixed
        elif len(span) == RARE:
            few = span
        elif filters.get("prefix") == "rare":
            first = self.size * 55 // 100 // RARE * RARE
            few = (rank * self._inverse % self.size for rank in range(first, first + RARE))
        sort = filters.get("sort")
        candidates: Iterable[int]
        if few is not None:
            candidates = sorted(few, key=None if sort else self.id_of, reverse=sort == "newest")
        elif sort:
            candidates = reversed(span) if sort == "newest" else span
        else:
            ranks = range(self.size // 2 if prefix else 0, self.size)
            candidates = (rank * self._inverse % self.size for rank in ranks)
        return (number for number in candidates if number in span and self.role_of(number) in roles
                and self.id_of(number).startswith(prefix))
