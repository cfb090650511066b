"""A real server with HTTP, and the programs that a test runs against it."""

import http.client
import json
import os
import subprocess
from urllib.parse import urlsplit

import systems
from deployment import PROGRAMS, Server, listens, unique_address

from promised import Client


def request(method, url, body=b"", headers=None):
    """Gives the status and the text of the response."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request(method, url[url.index(parts.path):], body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


class Site:
    def __init__(self):
        address = unique_address()
        self.http = f"http://{address}"
        self._server = Server("--in-memory", "--http", address)
        systems.await_true(lambda: listens(address))
        self.client = Client(self._server.address, namespace="default")
        self._workers = []

    def close(self):
        for worker in self._workers:
            worker.kill()
            worker.communicate()
        self.client.close()
        self._server.close()

    def start(self, *words):
        process = systems.spawn(
            [PROGRAMS / "promisectl", "--server", self._server.address, *words],
            env={"PATH": os.environ["PATH"]}, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            text=True)
        self._workers.append(process)
        return process

    def run(self, *words):
        """Gives the exit status, and what was printed to either stream."""
        process = self.start(*words)
        printed = "".join(process.communicate(timeout=120)).strip()
        self._workers.remove(process)
        return process.returncode, printed

    def ctl(self, *words):
        status, printed = self.run(*words)
        assert status == 0, printed
        return printed

    def get(self, id):
        return json.loads(self.ctl("get", id, "--json"))

    def outcome(self, id):
        self.run("wait", id, "--max-wait", "100s")
        return self.get(id)
