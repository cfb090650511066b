"""What many schedules cost while they are idle, and how soon they fire when they share a minute."""

import datetime
import time

import systems
from http_api import serving_http
from report import Samples

QUEUE = "runs"


def set_all(server: systems.Server, count: int, at: datetime.datetime) -> None:
    """Each fires once a year, in the minute of `at`."""
    cron = f"{at.minute} {at.hour} {at.day} {at.month} *"
    systems.apply(server.address, (
        f'{{"op":"schedule","id":"s{number}","queue":"{QUEUE}","cron":"{cron}"}}\n'
        for number in range(count)))


def minute_after(seconds: float) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(((time.time() + seconds) // 60 + 1) * 60,
                                           datetime.timezone.utc)


def measure(rounds: range, scale: float) -> Samples:
    count = max(1, round(100_000 * scale))
    yield "schedules", "", count
    for _ in rounds:
        with (systems.promised() as empty, systems.folder() as data,
              serving_http("--data-dir", data) as (server, api)):
            memory, started = server.memory(), time.monotonic()
            set_all(server, count, minute_after(86_400))
            setting = time.monotonic() - started
            yield "setting them", "s", setting
            # The store finishes its flushes, and freed memory goes back to the kernel.
            time.sleep(12 * scale)
            yield "bytes each", "B", (server.memory() - memory) / count
            idle, used = max(1, 10 * scale), empty.cpu_seconds()
            yield "CPU while they are idle", "%", server.cpu_percent(idle)
            yield "CPU with none", "%", (empty.cpu_seconds() - used) / idle * 100

            due = minute_after(2 * setting + 2)
            set_all(server, count, due)
            systems.expect(time.time() < due.timestamp(), True, "whether all were set in time")
            time.sleep(due.timestamp() - time.time())
            while (sum(queue["queued"] for queue in api.get("queues")["queues"]) < count
                   and time.time() < due.timestamp() + 60):
                time.sleep(0.01)
            yield "from their minute until all have fired", "s", time.time() - due.timestamp()
            wanted = {f"s{number}/{due:%Y-%m-%dT%H:%M:%SZ}" for number in range(count)}
            runs = {run["id"] for run in api.promises(kind="submit")}
            systems.expect(runs - wanted, set(), "runs for other times")
            yield "those that did not fire", "", len(wanted - runs)
