"""Usage: slow_relay.py LISTEN SERVER. Relays one connection, at 400 KB a second from the server."""

import socket
import sys
import threading
import time


def address(text):
    host, port = text.split(":")
    return host, int(port)


def relay(source, sink, pause):
    while data := source.recv(8_000):
        sink.sendall(data)
        time.sleep(pause)


with socket.create_server(address(sys.argv[1])) as listener:
    print("listening", flush=True)
    client, _ = listener.accept()
server = socket.create_connection(address(sys.argv[2]))
threading.Thread(target=relay, args=(server, client, 0.02), daemon=True).start()
relay(client, server, 0)
