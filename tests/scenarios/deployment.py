"""The servers and proxies that the scenarios run against."""

import contextlib
import itertools
import json
import os
import signal
import socket
import threading
import time
from pathlib import Path

import systems

PROGRAMS = Path(os.environ["PROMISED_PROGRAM"]).parent
# With these variables, a Go program ends at its first data race, and with this status.
HALT_ON_RACE, RACE_FOUND = {"GORACE": "halt_on_error=1 exitcode=66 atexit_sleep_ms=0"}, 66
_ports = itertools.count(21_000)


def unique_address():
    """No other process is given this, even while its server is down. All of 127/8 is loopback."""
    pid = os.getpid()
    return f"127.{64 + (pid >> 16)}.{pid >> 8 & 255}.{pid & 255}:{next(_ports)}"


def endpoint(address):
    host, port = address.split(":")
    return host, int(port)


def listens(address):
    is_unix = address.startswith("unix:")
    with socket.socket(socket.AF_UNIX if is_unix else socket.AF_INET) as probe:
        return probe.connect_ex(address[5:] if is_unix else endpoint(address)) == 0


def certificate(folder, name, ip):
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    systems.output_of("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                      "ec_paramgen_curve:prime256v1", "-nodes", "-subj", f"/CN={name}", "-keyout",
                      key, "-out", cert, "-addext", f"subjectAltName=IP:{ip}")
    return cert, key


class Process:
    def __init__(self, words, address, environment=()):
        self.address = address
        self._words = words
        self._environment = dict(environment)
        self.start()

    def start(self):
        env = {key: each for key, each in os.environ.items() if not key.startswith("PROMISED_")}
        self._process = systems.spawn(self._words, env=env | self._environment)
        systems.await_true(lambda: self._process.poll() is not None or listens(self.address))
        assert self._process.poll() is None

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def close(self):
        self._process.kill()
        self._process.wait()

    def restart(self):
        self.close()
        self.start()


class Server(Process):
    def __init__(self, *flags, address=None, environment=()):
        address = address or unique_address()
        super().__init__([PROGRAMS / "promised", "--listen", address, *flags], address, environment)

    def printed_by(self, *words, input=""):
        """Asks the server itself, through promisectl, and not the client under test."""
        return systems.output_of(PROGRAMS / "promisectl", "--server", self.address,
                                 "--retry-for=60s", *words, input=input, timeout=120)

    def ctl(self, *words):
        return json.loads(self.printed_by("--json", *words))

    def status(self):
        return self.ctl("status")


class Nginx(Process):
    """Has nginx's default limits, so a stream may carry 1 MiB. `rules` go in its server block."""

    def __init__(self, folder, server, rules=""):
        address = unique_address()
        paths = "".join(f"{kind}_temp_path .;"
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid pid; events {{}}
            http {{ access_log off; {paths}
              server {{ listen {address} http2; {rules}
                location / {{ grpc_pass {server.address}; }} }}
            }}""")
        super().__init__(
            ["nginx", "-g", "user root;", "-e", "stderr", "-p", folder, "-c", "nginx.conf"],
            address)


class Relay:
    """Passes connections on to a server, and can lose what the server sends.

    On each connection, the server's first bytes are `delay` seconds late.
    """

    def __init__(self, server, delay=0):
        self.address = unique_address()
        self._delay = delay
        self._server = server
        self._listener = socket.create_server(endpoint(self.address))
        self._sockets = []
        self._deaf = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def lose_responses(self):
        """Applies to the connections that are open now."""
        self._deaf = set(self._sockets)

    def cut(self):
        for each in list(self._sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while client := self._listener.accept()[0]:
                server = socket.create_connection(endpoint(self._server.address))
                self._sockets.append(client)
                for ends in ((client, server, 0), (server, client, self._delay)):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, sink, delay):
        time.sleep(delay)
        with contextlib.suppress(OSError):
            while data := source.recv(65_536):
                if sink not in self._deaf:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)
