"""An HTTP service for `promisectl work --post`, which does as each test tells it."""

import contextlib
import socket
import ssl
import struct
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Post(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        self.body = self.rfile.read(int(self.headers["Content-Length"]))
        self.id = self.headers["Promised-Id"]
        self.server.posts.append((self.client_address, self.path, self.headers, self.body))
        with contextlib.suppress(OSError):
            self.server.handle(self)

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", **headers):
        self.begin(status, Content_Length=len(body), **headers)
        self.wfile.write(body)

    def begin(self, status, **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def hang(self):
        """Returns once the worker has closed the connection."""
        self.close_connection = True
        with contextlib.suppress(OSError):
            self.rfile.read()

    def reset(self):
        self.close_connection = True
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        socket.close(self.connection.detach())

    def repeat(self, data, pause=0):
        self.close_connection = True
        while not self.server.closed.wait(pause):
            self.wfile.write(data)


class Receiver(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, handle, certificate=None):
        super().__init__(("127.0.0.1", 0), Post)
        self.handle = handle
        self.posts = []
        self.closed = threading.Event()
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.server_port}/hook"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.closed.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A worker that gives up resets its connection."""

    def headers_of(self, id):
        return [headers for _, _, headers, _ in self.posts if headers["Promised-Id"] == id]
