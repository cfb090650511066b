"""Uses promised through Python's generated stubs alone.

Usage: stock_python.py PROTO_FOLDER ADDRESS
"""

import shutil
import subprocess
import sys
import tempfile
import unittest

import grpc

PROTO_FOLDER, ADDRESS = sys.argv[1:]

with tempfile.TemporaryDirectory() as generated:
    subprocess.run(
        ["protoc", "-I", PROTO_FOLDER, "--python_out", generated, "--grpc_out", generated,
         f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}",
         "promised/v1/promised.proto"],
        check=True)
    sys.path.insert(0, generated)
    from promised.v1 import promised_pb2 as pb
    from promised.v1 import promised_pb2_grpc as rpc


class StockPython(unittest.TestCase):
    def setUp(self):
        self.channel = grpc.insecure_channel(ADDRESS)
        self.addCleanup(self.channel.close)
        self.stub = rpc.PromiseServiceStub(self.channel)

    def test_creates_joins_resolves_and_watches(self):
        for name in "paid", "packed":
            created = self.stub.Create(pb.CreateRequest(id=name, timeout={"seconds": 600}))
            self.assertEqual(created.result, pb.WRITE_RESULT_APPLIED)
        self.stub.Join(pb.JoinRequest(id="ready", kind=pb.KIND_ALL, inputs=["paid", "packed"]))
        watch = self.stub.Watch(pb.WatchRequest(ids=["ready", "paid", "packed"]))
        self.assertEqual(len(next(watch).promises), 0)
        wait = self.stub.Wait.future(pb.WaitRequest(id="ready"))

        self.stub.Resolve(pb.ResolveRequest(id="packed", value={"text": "box 7"}))
        self.stub.Resolve(pb.ResolveRequest(id="paid", value={"json": '{"eur":30}'}))

        self.assertEqual(list(wait.result().promise.value.list.items),
                         [pb.Value(json='{"eur":30}'), pb.Value(text="box 7")])
        self.assertEqual([promise.id for response in watch for promise in response.promises],
                         ["packed", "paid", "ready"])

    def test_an_unknown_id_is_a_status(self):
        with self.assertRaises(grpc.RpcError) as caught:
            self.stub.Get(pb.GetRequest(id="typo"))
        self.assertEqual(caught.exception.code(), grpc.StatusCode.NOT_FOUND)

    def test_a_session_answers_every_call_and_ends(self):
        calls = [pb.Call(number=1, wait={"id": "s", "allow_missing": True}),
                 pb.Call(number=2, operation={"resolve": {"id": "s", "create_missing": True}})]
        responses = self.stub.Session(pb.SessionRequest(calls=[call]) for call in calls)
        self.assertEqual({reply.number: reply.answer.promise.state
                          for response in responses for reply in response.replies},
                         {1: pb.STATE_FULFILLED, 2: pb.STATE_FULFILLED})

    def test_the_standard_health_check_says_serving(self):
        check = self.channel.unary_unary("/grpc.health.v1.Health/Check")
        for service in b"", b"promised.v1.PromiseService":
            self.assertEqual(check(bytes([0x0A, len(service)]) + service), b"\x08\x01")
        with self.assertRaises(grpc.RpcError) as unknown:
            check(b"\x0a\x01x")
        self.assertEqual(unknown.exception.code(), grpc.StatusCode.NOT_FOUND)


unittest.main(argv=sys.argv[:1])
