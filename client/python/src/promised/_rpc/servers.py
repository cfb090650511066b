"""The servers that a client tries in turn. A name with several addresses counts as several."""

from __future__ import annotations

import asyncio
import concurrent.futures
import ipaddress
import re
import socket
import threading
from collections.abc import Sequence
from dataclasses import dataclass

from .._wire.checks import refuse

_HOST_AND_PORT = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9_.-]+)):([0-9]{1,5})")
_UNIX = re.compile(r"unix:(?://(?=/))?([^\0]+)")


@dataclass(frozen=True)
class Server:
    name: str
    host: str = "localhost"
    port: int = 0
    path: str = ""

    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    def is_on_this_machine(self) -> bool:
        ip = self.ip()
        return ip.is_loopback if ip else self.host == "localhost"


def parse_server(name: str) -> Server:
    if unix := _UNIX.fullmatch(name):
        return Server(name, path=unix[1])
    parts = _HOST_AND_PORT.fullmatch(name)
    if not parts or not 0 < int(parts[3]) < 65_536:
        refuse("a server", "HOST:PORT or unix:PATH, such as 127.0.0.1:7411", name)
    return Server(name, parts[1] or parts[2], int(parts[3]))


async def _look_up(host: str) -> list[str]:
    # The loop's own lookup uses threads that hold up the program's exit, and that refuse work once
    # the main thread has ended.
    found: concurrent.futures.Future[list[str]] = concurrent.futures.Future()
    found.set_running_or_notify_cancel()

    def run() -> None:
        try:
            entries = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
            found.set_result(list(dict.fromkeys(str(entry[4][0]) for entry in entries)))
        except (OSError, UnicodeError) as error:
            found.set_exception(error)

    threading.Thread(target=run, name="promised-lookup", daemon=True).start()
    return await asyncio.wrap_future(found)


class ServerList:
    def __init__(self, servers: Sequence[Server]) -> None:
        self.failovers = 0
        self._servers = servers
        self._addresses = {server: [server.host] for server in servers}
        self._server = 0
        self._address = 0

    @property
    def current(self) -> Server:
        return self._servers[self._server]

    @property
    def round(self) -> int:
        """After this many failures in a row, every address has been tried."""
        return sum(len(self._addresses[server]) for server in self._servers)

    async def address(self) -> str:
        """The IP address to try for the current server. A name is looked up once in each round."""
        server, at = self.current, self._address
        if at == 0 and not server.ip():
            self._addresses[server] = await _look_up(server.host)
        return self._addresses[server][at % len(self._addresses[server])]

    def fail_over(self) -> None:
        self.failovers += 1
        self._address += 1
        if self._address >= len(self._addresses[self.current]):
            self._address = 0
            self._server = (self._server + 1) % len(self._servers)
