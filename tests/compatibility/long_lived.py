"""What format-3/long-lived holds: runs of every client, a schedule and a fair queue.

The workers of tests/durable made the runs, on version 1, and each run's input is its program. So
what a program means to those workers must never change. A run's id is LANGUAGE/NAME.
"""

import json
from pathlib import Path
from typing import cast

from deployment import Server
from programs import NOTHING, step

FOLDER = Path(__file__).with_name("format-3") / "long-lived"
CENTURIES_MS = 9_000_000_000_000
GO = ["signal", "go"]
BOOKINGS = ["seq", step("a", undo="ok"), step("b", undo="ok"), GO]


def programs(language: str) -> dict[str, list[object]]:
    return {
        # Its timer has won, and the signal came later.
        "raced": ["seq", ["patched", "fix", step("fixed"), step("unfixed")],
                  ["race", [["signal", "late"], ["sleep", "limit", 1]],
                   [step("wrong"), step("right")]], GO, step("last")],
        # Its journal is long enough to be stored in chunks.
        "long": ["seq", ["many", 300], GO, step("last")],
        # It is in its second round, with a message and an ask unread.
        "subscribed": ["forever", "in", 2],
        # It has passed over a message that is no number, and waits for another to be ready.
        "picky": ["seq", ["take", "in", {"numbers": True, "reply": "echo"}], ["ready", "in"],
                  ["take", "in", {"timeout": CENTURIES_MS}]],
        "related": ["seq", ["start", "started", language, GO], ["call", "called", language, GO]],
        # Its back-off ended after the server was killed.
        "backing-off": step("flaky", "flaky", backoff=20_000),
        # A retry has set its first two steps aside, and they have run again.
        "redone": ["pass", "quote", ["seq", step("hotel", undo="ok"), GO]],
        "booked": BOOKINGS,
        # No worker has seen that it was cancelled.
        "cancelled": BOOKINGS,
        # It has thrown, "c" is undone, and the undo of "b" is held.
        "undoing": ["seq", step("a", undo="ok"), step("b", undo="buggy"), step("c", undo="ok"),
                    step("d", "fail")],
        "held": ["seq", step("a"), ["version", step("charge", "fail"), step("charge")]],
        # It was moved to version 2, which drops the winner of its race.
        "diverged": ["version",
                     ["seq", ["race", [["sleep", "limit", 1], ["signal", "late"]],
                              [step("right"), NOTHING]], GO],
                     ["seq", ["signal", "late"], step("wrong"), GO]],
        # Its worker was killed in the middle of an answer.
        "streaming": ["seq", ["stream", "one", "out", ["a"], "flaky"],
                      ["version", ["stream", "two", "out", ["half"], "hang"],
                       ["stream", "two", "out", ["whole"], "ok"]]],
    }


def shown(server: Server) -> dict[str, object]:
    """All that the server shows, but for what the passing of time changes."""
    def lines(*words: str) -> list[dict[str, object]]:
        return [json.loads(line) for line in server.printed_by("--json", *words).splitlines()]

    found: dict[str, object] = {}
    for promise in lines("list"):
        id = str(promise["id"])
        if promise["kind"] == "schedule" or id.endswith("/streaming") or "/backing-off" in id:
            continue
        found[id] = promise
        if promise["kind"] == "submit" and promise["queue"] not in ("import", "report"):
            [journal] = lines("journal", id)
            # For a run that has settled, these are the namespace's latest revision.
            if promise["state"] != "pending":
                del journal["revision"], cast("dict[str, object]", journal["run"])["revision"]
            found[f"the journal of {id}"] = journal
    return found
