"""What gRPC callers with no token, and compressed requests, can make a server read."""

import queue
import re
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


class StrangersTest(unittest.TestCase):
    def setUp(self):
        tokens = Path(self.enterContext(tempfile.TemporaryDirectory()), "tokens")
        secret = subprocess.check_output(
            [BIN / "promisectl", "token", "t", "--tokens", tokens, "--rights", "admin"], text=True)
        self.token = [("authorization", "Bearer " + secret.strip())]
        server = self.enterContext(subprocess.Popen(
            [BIN / "promised", "--in-memory", "--listen", "127.0.0.1:0", "--tokens", tokens],
            stderr=subprocess.PIPE, text=True))
        self.addCleanup(server.kill)
        ready = next(line for line in server.stderr if "listening on" in line)
        self.channel = self.enterContext(grpc.insecure_channel(
            re.search(r"127\S*\d", ready)[0], [("grpc.enable_http_proxy", 0)]))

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

    def test_a_health_check_takes_only_a_short_request(self):
        health = self.channel.unary_unary(HEALTH)
        error = self.refusal(health, bytes(1 << 20), compression=grpc.Compression.Gzip)
        self.assertIn("65536 bytes", error.details())
        self.assertEqual(self.refusal(health, bytes(200 << 20)).code(), grpc.StatusCode.CANCELLED)
        self.assertEqual(health(b""), b"\x08\x01")


unittest.main()
