"""What gRPC callers with no token, and compressed requests, can make a server read."""

import contextlib
import queue
import re
import socket
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import grpc

BIN = Path(sys.argv.pop(1))
PATIENCE = 30
STATUS = "/promised.v1.PromiseService/Status"
HEALTH = "/grpc.health.v1.Health/Check"
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
HEADERS, RESET, SETTINGS, GO_AWAY = 1, 3, 4, 7


def frame(kind, flags, stream, payload):
    return len(payload).to_bytes(3, "big") + bytes([kind, flags, 0, 0, 0, stream]) + payload


def literal(text):
    """An HPACK string, of up to 126 bytes."""
    return bytes([len(text.encode())]) + text.encode()


class StrangersTest(unittest.TestCase):
    def setUp(self):
        tokens = Path(self.enterContext(tempfile.TemporaryDirectory()), "tokens")
        secret = subprocess.check_output(
            [BIN / "promisectl", "token", "t", "--tokens", tokens, "--rights", "admin"], text=True)
        self.token = [("authorization", "Bearer " + secret.strip())]
        self.server = server = self.enterContext(subprocess.Popen(
            [BIN / "promised", "--in-memory", "--listen", "127.0.0.1:0", "--tokens", tokens],
            stderr=subprocess.PIPE, text=True))
        self.addCleanup(server.kill)
        ready = next(line for line in server.stderr if "listening on" in line)
        self.address = re.search(r"127\S*\d", ready)[0]
        self.channel = self.enterContext(grpc.insecure_channel(
            self.address, [("grpc.enable_http_proxy", 0)]))

    def refusal(self, call, request, **options):
        with self.assertRaises(grpc.RpcError) as raised:
            call(request, timeout=PATIENCE, **options)
        return raised.exception

    def test_a_call_is_refused_before_its_request_is_read(self):
        never = queue.Queue()
        self.addCleanup(never.put, None)
        error = self.refusal(self.channel.stream_unary(STATUS), iter(never.get, None))
        self.assertEqual(error.code(), grpc.StatusCode.UNAUTHENTICATED)

    def test_a_compressed_request_is_read_up_to_the_limit(self):
        status = self.channel.unary_unary(STATUS)
        name = b"n" * 60
        for compression in (grpc.Compression.Gzip, grpc.Compression.Deflate):
            options = {"metadata": self.token, "compression": compression}
            self.assertIn(b"memory", status(bytes([0x0a, len(name)]) + name, **options))
            error = self.refusal(status, bytes(17 << 20), **options)
            self.assertEqual(error.code(), grpc.StatusCode.RESOURCE_EXHAUSTED)
            self.assertIn("once decompressed", error.details())

    def send_header(self, name, value):
        """Makes a call with a header that no gRPC client would send, and awaits its end."""
        fields = {":method": "POST", ":scheme": "http", ":path": STATUS, ":authority": "a",
                  "content-type": "application/grpc", "te": "trailers", name: value}
        block = b"".join(b"\0" + literal(key) + literal(text) for key, text in fields.items())
        host, port = self.address.split(":")
        with socket.create_connection((host, int(port)), PATIENCE) as connection:
            connection.sendall(PREFACE + frame(SETTINGS, 0, 0, b"") + frame(HEADERS, 5, 1, block))
            with connection.makefile("rb") as replies, contextlib.suppress(ConnectionError):
                while (head := replies.read(9)) and head[3] not in (HEADERS, RESET, GO_AWAY):
                    replies.read(int.from_bytes(head[:3], "big"))

    def test_a_token_in_a_header_that_grpc_refuses_is_not_logged(self):
        bearer = self.token[0][1]
        for name in ("authorization", "Authorization", "authorization-bin", "grpc-timeout", "te",
                     "content-type", "grpc-encoding", ":method", ":scheme", ":token"):
            for ending in ("", "\n", "\x01é"):
                self.send_header(name, bearer + ending)
        self.server.terminate()
        log = self.server.stderr.read()
        self.assertEqual(self.server.wait(), 0, log)
        self.assertIn("gRPC reports a problem", log)
        # Some of gRPC's messages have a hexadecimal dump.
        secret = bearer[-20:-10]
        for form in (secret, secret.encode().hex(" ")):
            self.assertNotIn(form, log)

    def test_a_health_check_takes_only_a_short_request(self):
        health = self.channel.unary_unary(HEALTH)
        error = self.refusal(health, bytes(1 << 20), compression=grpc.Compression.Gzip)
        self.assertIn("65536 bytes", error.details())
        # The server cancels it, unless gRPC is new enough to refuse it by its length alone.
        self.assertIn(self.refusal(health, bytes(200 << 20)).code(),
                      (grpc.StatusCode.CANCELLED, grpc.StatusCode.RESOURCE_EXHAUSTED))
        status = Path(f"/proc/{self.server.pid}/status").read_text()
        self.assertLess(int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10, 200 << 20)
        self.assertEqual(health(b""), b"\x08\x01")


unittest.main()
