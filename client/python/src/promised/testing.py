"""A throw-away server for your own tests. Under pytest, use the fixture `promised_client`."""

from __future__ import annotations

import os
import re
import subprocess
import threading
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import IO, cast

from typing_extensions import Self, Unpack

from ._async_client import AsyncClient
from ._client import Client
from ._errors import UnavailableError
from ._options import ClientOptions
from ._wire.requests import random_id

# The server is ended when its standard input closes, and so cannot outlive even a killed test.
_TIED_TO_STDIN = 'exec 3<&0; { read -r _ <&3; kill $$; } >/dev/null 2>&1 & exec "$@"'
_START_TIMEOUT = 30


def _discard(lines: IO[str]) -> None:
    with lines:
        for _ in lines:
            pass


def _packaged_program() -> Path | None:
    """That of promised-server, which is on the PATH only in an activated environment."""
    try:
        package = metadata.distribution("promised-server")
    except metadata.PackageNotFoundError:
        return None
    # `pip install --target` puts it in the last place, and records another.
    recorded = [str(file) for file in package.files or () if file.name == "promised"]
    paths = (Path(str(package.locate_file(place))) for place in [*recorded, "bin/promised"])
    return next((path for path in paths if path.is_file()), None)


class TemporaryServer:
    """A server that keeps its promises in memory, on free ports of this machine.

    `program` is by default PROMISED_PROGRAM, or else that of the package promised-server, or else
    `promised` on the PATH. `flags` are more flags for it, such as `["--retention", "1s"]`. With
    `test_clock`, a client's `advance` moves the time of its namespace.
    """

    address: str
    """HOST:PORT, for PROMISED_SERVER or a client."""
    http_url: str
    """Where it serves HTTP, callback URLs and the console."""

    def __init__(self, *, program: str | os.PathLike[str] | None = None,
                 flags: Sequence[str] = (), test_clock: bool = False) -> None:
        program = program or os.environ.get("PROMISED_PROGRAM") or _packaged_program() or "promised"
        # The variables of a real deployment must not reach it.
        env = {key: value for key, value in os.environ.items() if not key.startswith("PROMISED_")}
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _TIED_TO_STDIN, "sh", program, "--in-memory",
             "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", *flags,
             *(["--test-clock"] if test_clock else [])],
            env=env, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
            text=True, errors="replace")
        lines, log, found = cast("IO[str]", self._process.stderr), "", None
        timeout = threading.Timer(_START_TIMEOUT, self._process.kill)
        timeout.start()
        try:
            while not found and (line := lines.readline()):
                log += line
                found = re.search(r"(http://[0-9.:]+).*listening on ([0-9.:]+)", log, re.DOTALL)
        finally:
            timeout.cancel()
        threading.Thread(target=_discard, args=(lines,), daemon=True).start()
        if not found:
            self.stop()
            raise UnavailableError(f"{program} did not start. If it is missing, install "
                                   f"promised-server or set PROMISED_PROGRAM:\n{log}")
        self.http_url, self.address = found.groups()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def client(self, **options: Unpack[ClientOptions]) -> Client:
        """Makes a client in a namespace of its own, so that tests do not see each other's work."""
        return Client(self.address, **self._plain(options))

    def async_client(self, **options: Unpack[ClientOptions]) -> AsyncClient:
        """The same for asyncio."""
        return AsyncClient(self.address, **self._plain(options))

    def stop(self) -> None:
        """Ends the server."""
        cast("IO[str]", self._process.stdin).close()
        self._process.terminate()
        self._process.wait()

    @staticmethod
    def _plain(options: ClientOptions) -> ClientOptions:
        return {"namespace": random_id(), "token": "", "token_file": "", "tls": False, "tls_ca": "",
                "tls_client_cert": "", "tls_client_key": "", **options}
