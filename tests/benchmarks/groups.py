"""The measurements. Each group runs its systems in turn, round after round, so that a noisy
minute falls on all of them. It yields a name, a unit and a figure for each sample."""

import concurrent.futures
import json
import secrets
import statistics
import time
from pathlib import Path

import clients
import costs
import durable_functions
import servers
import streams
import systems
from systems import MIB, bench, drive, millis_of, output_of

RATE = "lifecycles_per_second"
MILLION = 1_000_000
# As many operations as a Pipeline keeps open.
BULK_DEPTH = 8192


def callers_on(connections: int, server: systems.Server, seconds: int) -> float:
    """The rate of 64 callers. promisectl makes a connection for each address that it is given."""
    addresses = ",".join([server.address] * connections)
    return bench(addresses, "callers", f"--duration={seconds}s")[RATE]


def callers(rounds, seconds):
    for _ in rounds:
        for name, connections in (("one connection", 1), ("64 connections", 64)):
            with systems.promised() as server:
                yield "promised, " + name, "/s", callers_on(connections, server, seconds)
        for name, connections, per_command in (("Redis, 64 connections", 64, 1),
                                               ("Redis, one pipeline", 1, 1),
                                               ("Redis, merged commands", 1, 64)):
            with systems.redis() as server:
                figures = drive("redis-callers", server.address, seconds, 64, connections,
                                per_command)
                yield name, "/s", figures[RATE]
        with systems.echo() as server:
            yield "echo, 64 connections", "/s", drive("echo-streams", server.address, seconds)[RATE]


def unary(rounds, seconds):
    for _ in rounds:
        for name, start, driver in (("promised", systems.promised, "unary-callers"),
                                    ("etcd", systems.etcd, "etcd-callers"),
                                    ("echo", systems.echo, "echo-callers")):
            with start() as server:
                yield name, "/s", drive(driver, server.address, seconds)[RATE]


def bulk(rounds, seconds):
    seconds *= 4
    for _ in rounds:
        with systems.promised() as server:
            yield "promised", "/s", bench(server.address, "bulk", f"--duration={seconds}s")[RATE]
        with systems.redis() as server:
            figures = drive("redis-callers", server.address, seconds, BULK_DEPTH, 4, 128)
            yield "Redis", "/s", figures[RATE]


def retention(rounds, seconds):
    """Each server is timed only after a first run, so that retention has records to drop."""
    for _ in rounds:
        for name, flags in (("keeping all", ()), ("dropping", (f"--retention={seconds}s",))):
            with (systems.folder() as data,
                  systems.promised_on("--data-dir", data, *flags) as server):
                bench(server.address, "bulk", f"--duration={seconds}s")
                yield name, "/s", bench(server.address, "bulk", f"--duration={4 * seconds}s")[RATE]


def namespaces(rounds, seconds):
    """Each namespace has a connection of its own, so the callers have 64 in both cases."""
    for _ in rounds:
        with systems.promised() as server:
            yield "one namespace", "/s", callers_on(64, server, seconds)
        with systems.promised() as server:
            yield "64 namespaces", "/s", bench(server.address, "callers", "--namespaces=64",
                                               f"--duration={seconds}s")[RATE]


def latency(rounds, seconds):
    def quantiles(name, figures):
        yield name + " median", "ms", figures["median_ms"]
        yield name + " p99", "ms", figures["p99_ms"]

    for _ in rounds:
        with systems.promised() as server:
            yield from quantiles(
                "promised", bench(server.address, "latency", f"--duration={seconds}s"))
            idle = bench(server.address, "latency", "--count=4", "--pause=1100ms")
            yield "promised worst after idle", "ms", idle["max_ms"]
        with systems.etcd() as server:
            yield from quantiles("etcd", drive("etcd-latency", server.address, seconds))
        with systems.redis() as server:
            yield from quantiles("Redis", drive("redis-latency", server.address, seconds))
        with systems.echo() as server, systems.folder() as data:
            trip = drive("echo-latency", server.address, 1)["median_ms"]
            sync = drive("sync-latency", Path(data, "log"), 1)["median_ms"]
            yield "stream round trip", "ms", trip
            yield "synced write", "ms", sync
            yield "floor", "ms", trip + sync


def postgres(rounds, seconds):
    for _ in rounds:
        for name, connections in (("one connection", 1), ("two connections", 2),
                                  ("64 connections", 64)):
            with systems.postgres() as url, systems.promised_on("--postgres", url) as server:
                yield "one server, " + name, "/s", callers_on(connections, server, seconds)
        with (systems.postgres() as url, systems.promised_on("--postgres", url) as first,
              systems.promised_on("--postgres", url) as second):
            both = f"{first.address},{second.address}"
            yield "two servers", "/s", bench(both, "callers", f"--duration={seconds}s")[RATE]
        with systems.postgres() as url:
            yield "plain SQL", "/s", drive("sql-callers", url, seconds)[RATE]
        with systems.postgres() as url:
            figures = drive("sql-callers", url, seconds, per_command=64)
            yield "SQL, merged statements", "/s", figures[RATE]


def graphs(rounds, seconds):
    for _ in rounds:
        with systems.promised() as server:
            steps = bench(server.address, "steps", f"--duration={seconds}s")
            yield "steps", "/s", steps["steps_per_second"]
            yield "wake 10,000 waiters", "ms", bench(server.address, "fan-out")["wake_all_ms"]
            join = bench(server.address, "fan-in")
            yield "make a join of 100,000", "ms", join["make_ms"]
            yield "resolve its inputs", "ms", join["resolve_inputs_ms"]
            yield "read its result", "ms", join["read_result_ms"]


def in_process(rounds, _seconds):
    for _ in rounds:
        for run in json.loads(
                output_of(systems.IN_PROCESS, "--benchmark_format=json"))["benchmarks"]:
            if run.get("error_occurred"):
                raise RuntimeError(f"{run['name']}: {run['error_message']}")
            yield run["name"].replace("/", " of "), "ns", run["real_time"]
        script = Path(__file__).with_name("in_process.js")
        for name, nanos in json.loads(output_of("node", script)).items():
            yield name, "ns", nanos


def pending(rounds, _seconds):
    creates = "".join(
        f'{{"op":"create","id":"{secrets.token_hex(16)}"}}\n' for _ in range(MILLION))
    for _ in rounds:
        with systems.folder() as data:
            with systems.promised_on("--data-dir", data) as server:
                empty = server.memory()
                output_of(systems.PROMISECTL, "--server", server.address, "apply", "-",
                          input=creates)
                # Freed memory goes back to the kernel over ten seconds.
                time.sleep(12)
                yield "bytes each, as made", "B", (server.memory() - empty) / MILLION
            with systems.promised_on("--data-dir", data) as server:
                yield "restart with a million pending", "ms", server.start_seconds * 1000
                time.sleep(12)
                yield "bytes each, after a restart", "B", (server.memory() - empty) / MILLION


def scale(rounds, _seconds):
    def fill(data, count):
        with systems.promised_on("--data-dir", data) as server:
            bench(server.address, "bulk", f"--count={count}")

    def sample(name, data):
        """Each server is killed, so the next must replay its log."""
        with systems.promised_on("--data-dir", data) as server:
            yield name + " restart", "ms", server.start_seconds * 1000
            yield name + " rate", "/s", bench(server.address, "bulk", f"--count={MILLION}")[RATE]
            yield name + " peak memory", "MiB", server.memory("VmHWM") / MIB

    with systems.folder() as large:
        fill(large, 10 * MILLION)
        for _ in rounds:
            with systems.folder() as small:
                fill(small, MILLION)
                yield from sample("1 million", small)
            yield from sample("10 million", large)


def overload(rounds, seconds):
    seconds *= 6
    for _ in rounds:
        with systems.promised() as server:
            capacity = drive("batch-load", server.address, seconds, BULK_DEPTH)[RATE]
            yield "served at capacity", "/s", capacity
        with systems.promised() as server, concurrent.futures.ThreadPoolExecutor() as pool:
            load = pool.submit(drive, "batch-load", server.address, seconds, offered=2 * capacity)
            time.sleep(seconds / 2)
            yield "peak memory at half time", "MiB", server.memory("VmHWM") / MIB
            quiet = bench(server.address, "latency", f"--duration={seconds // 3}s", "--pause=20ms")
            yield "quiet namespace median", "ms", quiet["median_ms"]
            yield "quiet namespace worst", "ms", quiet["max_ms"]
            yield "served at twice that", "/s", load.result()[RATE]
            yield "refused", "/s", load.result()["refused_per_second"]
            yield "peak memory at the end", "MiB", server.memory("VmHWM") / MIB


def start_up(rounds, _seconds):
    with systems.promised() as ours, systems.redis() as theirs:
        promisectl = (systems.PROMISECTL, "--server", ours.address)
        output_of(*promisectl, "create", "a")
        commands = {"promisectl get": (*promisectl, "get", "a"),
                    "redis-cli get": ("redis-cli", "-u", f"redis://{theirs.address}", "get", "a"),
                    "true": ("true",)}
        for _ in rounds:
            for name, words in commands.items():
                yield name, "ms", statistics.median(millis_of(*words) for _ in range(50))


GROUPS = {group.__name__.replace("_", "-"): group for group in (
    callers, unary, bulk, retention, namespaces, latency, postgres, servers.servers, graphs,
    in_process, pending, scale, overload, start_up, costs.idle_watches, costs.idle_namespaces,
    costs.blocked_queues, costs.skewed_statistics, costs.wide_joins, costs.tags,
    costs.dropped_values, costs.strangers, clients.clients,
    clients.client_memory, durable_functions.durable, durable_functions.durable_scale,
    durable_functions.durable_resume, streams.streams, streams.idle_readers, streams.restarts)}
