"""Starts each system on loopback with empty, durable storage, and stops it again."""

import contextlib
import ctypes
import glob
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

BUILD = Path(__file__).resolve().parents[2] / "build"
PROGRAMS = BUILD / "bin"
RELEASE_1 = BUILD / "release-1/bin"
PROMISECTL = PROGRAMS / "promisectl"
DRIVE = BUILD / "tests/benchmarks/drive"
GO_LOAD = BUILD / "tests/benchmarks/go_load"
IN_PROCESS = BUILD / "tests/benchmarks/in_process"
PR_SET_PDEATHSIG = 1
MIB = 1 << 20
STORES = ("rocksdb", "postgres")

Variables = Mapping[str, str] | Iterable[tuple[str, str]]


def expect(found: object, wanted: object, what: str) -> None:
    if found != wanted:
        raise RuntimeError(f"{what}: expected {wanted!r:.2000}, but found {found!r:.2000}")


def await_true(condition: Callable[[], bool], seconds: float = 60) -> None:
    end = time.monotonic() + seconds
    while not condition():
        expect(time.monotonic() < end, True, f"whether a condition held within {seconds} s")
        time.sleep(0.01)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def output_of(*words, **options):
    run = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    if run.returncode != 0:
        raise RuntimeError(f"{words[0]} exited with {run.returncode}: {run.stderr}")
    return run.stdout


def millis_of(*words: object) -> float:
    started = time.monotonic()
    output_of(*words)
    return (time.monotonic() - started) * 1000


def spawn(words: Iterable[object], stop: int = signal.SIGKILL, **options) -> subprocess.Popen:
    """Starts a process that gets the signal `stop` if this one ends first."""
    return subprocess.Popen(
        [str(word) for word in words],
        preexec_fn=lambda: ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, stop), **options)


def apply(address: str, lines: Iterable[str]) -> None:
    """Streams operations through `promisectl apply`. None may fail or be a conflict."""
    with spawn([PROMISECTL, "--server", address, "apply", "-"], stdin=subprocess.PIPE,
               stdout=subprocess.DEVNULL, text=True, bufsize=MIB) as process:
        process.stdin.writelines(lines)
    expect(process.returncode, 0, "the exit status of promisectl apply")


def bench(address, workload, *flags, programs=PROGRAMS):
    """The figures of one `promisectl bench` workload."""
    return json.loads(output_of(
        programs / "promisectl", "--server", address, "--json", "bench", workload, *flags))


def drive(driver, address, seconds, callers=64, connections=1, per_command=1, offered=0, groups=0):
    """The figures of one driver; drivers.h explains the arguments."""
    return json.loads(output_of(
        DRIVE, driver, address, seconds, callers, connections, per_command, offered, groups))


def folder():
    """On a disk, which /tmp may not be. TMPDIR chooses another."""
    return tempfile.TemporaryDirectory(
        prefix="promised-bench-", dir=os.environ.get("TMPDIR", "/var/tmp"))


def cpu_seconds_of(pid: int) -> tuple[float, float]:
    """Those of a process, and those of its children that have ended."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    user, kernel, ended_user, ended_kernel = map(int, fields[11:15])
    hertz = os.sysconf("SC_CLK_TCK")
    return (user + kernel) / hertz, (ended_user + ended_kernel) / hertz


class Server:
    """A process that serves once it is made, and that cannot outlive this one."""

    def __init__(self, words, address, ready=None, stop=signal.SIGKILL, **options):
        self.address = address
        self._stop = stop
        self._log = tempfile.TemporaryFile("w+")
        started = time.monotonic()
        self._process = spawn(words, stop, stdout=self._log, stderr=self._log, **options)
        while not (self._listening() and (ready is None or ready())):
            if self._process.poll() is not None or time.monotonic() > started + 120:
                self._process.kill()
                self._log.seek(0)
                raise RuntimeError(f"{words[0]} did not start: {self._log.read()}")
            time.sleep(0.005)
        self.start_seconds = time.monotonic() - started

    def _listening(self):
        host, port = self.address.split(":")
        with socket.socket() as probe:
            return probe.connect_ex((host, int(port))) == 0

    @property
    def pid(self) -> int:
        return self._process.pid

    def memory(self, field="VmRSS"):
        """In bytes. VmHWM is the peak."""
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(status.split(field + ":")[1].split()[0]) * 1024

    def cpu_seconds(self) -> float:
        return cpu_seconds_of(self.pid)[0]

    def cpu_seconds_with_children(self) -> float:
        """Counts the children that have ended too."""
        listing = Path(f"/proc/{self.pid}/task/{self.pid}/children")
        # A child that ended during the count would be missed, or counted twice.
        while True:
            children = listing.read_text().split()
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                total = sum(sum(cpu_seconds_of(pid)) for pid in (self.pid, *map(int, children)))
                if listing.read_text().split() == children:
                    return total

    def cpu_percent(self, seconds: float) -> float:
        """Of one core, over the next `seconds`."""
        before = self.cpu_seconds()
        time.sleep(seconds)
        return (self.cpu_seconds() - before) / seconds * 100

    def log(self) -> list[str]:
        return Path(f"/proc/self/fd/{self._log.fileno()}").read_text().splitlines()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.send_signal(self._stop)
        self._process.wait()
        self._log.close()


def promised_on(*store, programs=PROGRAMS):
    address = free_address()
    return Server([programs / "promised", "--listen", address, *store], address)


@contextlib.contextmanager
def promised():
    with folder() as data, promised_on("--data-dir", data) as server:
        yield server


@contextlib.contextmanager
def redis():
    address = free_address()
    with folder() as data, Server(
            ["redis-server", "--bind", "127.0.0.1", "--port", address.split(":")[1], "--dir", data,
             "--appendonly", "yes", "--appendfsync", "always", "--save", ""],
            address, stop=signal.SIGTERM) as server:
        yield server


@contextlib.contextmanager
def etcd():
    address, peer = free_address(), "http://" + free_address()
    with folder() as data, Server(
            ["etcd", "--data-dir", data, "--listen-client-urls", "http://" + address,
             "--advertise-client-urls", "http://" + address, "--listen-peer-urls", peer,
             "--initial-advertise-peer-urls", peer, "--initial-cluster", "default=" + peer],
            address) as server:
        yield server


def echo():
    address = free_address()
    return Server([DRIVE, "echo-server", address, 0, 64, 1, 1, 0, 0], address)


def postgres_program(name):
    return max(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"), default=name)


@contextlib.contextmanager
def postgres_server(environment: Variables = ()) -> Iterator[tuple[Server, str]]:
    """Gives the first of its processes, and its URL. The database also has these variables."""
    address = free_address()
    url = f"postgresql://bench@{address}/postgres"
    with folder() as data:
        user = {"cwd": data}
        if os.geteuid() == 0:
            shutil.chown(data, "nobody")
            user["user"] = "nobody"
        output_of(postgres_program("initdb"), "--no-sync", "-A", "trust", "-U", "bench", data,
                  **user)
        os.sync()
        with Server(
                [postgres_program("postgres"), "-D", data, "-h", "127.0.0.1",
                 "-p", address.split(":")[1], "-k", "", "-c", "shared_buffers=1GB"],
                address, stop=signal.SIGQUIT, env=os.environ | dict(environment),
                ready=lambda: subprocess.call([postgres_program("pg_isready"), "-qd", url]) == 0,
                **user) as server:
            yield server, url


@contextlib.contextmanager
def postgres(environment: Variables = ()) -> Iterator[str]:
    """Gives only the URL."""
    with postgres_server(environment) as (_, url):
        yield url


@contextlib.contextmanager
def empty_store(store: str) -> Iterator[tuple[str, str]]:
    """Gives the server's flags for one of STORES."""
    flag, make = {"rocksdb": ("--data-dir", folder), "postgres": ("--postgres", postgres)}[store]
    with make() as place:
        yield flag, place


def describe_machine():
    processor = Path("/proc/cpuinfo").read_text().partition("model name")[2].split("\n")[0]
    return {
        "processor": processor.strip("\t: "),
        "cores": os.cpu_count(),
        "redis": output_of("redis-server", "--version").split("v=")[1].split()[0],
        "etcd": output_of("etcd", "--version").split()[2],
        "postgres": output_of(postgres_program("postgres"), "--version").split()[2],
        "node": output_of("node", "--version").strip(),
    }
