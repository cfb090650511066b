"""Decides which operation a durable function is handed next: always the settled one with the lowest
revision.

That is the same in every replay only if no operation has settled earlier unbeknown to this run. So
a settlement is held back until each other operation is known to have been unsettled after this run
learned of it. A counter orders those events, and a request's answer is taken to be as of the moment
when the request was sent.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import OrderedDict

# The moments of a list of the run's children: a settlement that it is sure to be complete up to, a
# promise that it shows as pending, and a settlement that came between its pages.
BEFORE_LIST, LIST, DURING_LIST = range(3)


class DeliveryOrder:
    """Operations go by the ids of their children."""

    def __init__(self) -> None:
        self.now = itertools.count(DURING_LIST + 1).__next__
        self.creating: set[str] = set()
        """A child that is being made may turn out to have settled at any time."""
        self.writing: OrderedDict[str, int] = OrderedDict()
        """Steps whose outcomes have been sent, with the moment of that, earliest first."""
        self.pending: dict[str, int] = {}
        """Each with the moment as of which it is known to be pending."""
        self.settled: list[tuple[int, int, str]] = []
        """A heap of revisions, each with the moment when it was learned of."""
        # No pending operation has an earlier moment than this.
        self._oldest_pending = math.inf

    def note_pending(self, id: str, as_of: int) -> None:
        self._forget(id)
        self.pending[id] = as_of
        self._oldest_pending = min(self._oldest_pending, as_of)

    def note_settled(self, id: str, revision: int, learned_at: int) -> None:
        self._forget(id)
        heapq.heappush(self.settled, (revision, learned_at, id))

    def take(self) -> str | list[str]:
        """Takes the operation to hand over, if there is one and that is safe.

        Otherwise gives the pending operations, if any, that must first be read again.
        """
        if not self.settled or self.creating:
            return []
        learned_at = self.settled[0][1]
        if next(iter(self.writing.values()), math.inf) < learned_at:
            return []
        if self._oldest_pending <= learned_at:
            self._oldest_pending = min(self.pending.values(), default=math.inf)
            if stale := [id for id, as_of in self.pending.items() if as_of <= learned_at]:
                return stale
        return heapq.heappop(self.settled)[2]

    def _forget(self, id: str) -> None:
        self.creating.discard(id)
        self.writing.pop(id, None)
        self.pending.pop(id, None)
