"""A DNS server on loopback, which gives one IPv4 address for every name."""

import socket
import socketserver
import threading


class _Reply(socketserver.BaseRequestHandler):
    def handle(self):
        query, line = self.request
        question = query[12 : query.index(b"\0", 12) + 5]
        answer = b""
        if question[-4:-2] == b"\0\1":
            # A pointer to the name, type A, class IN, no time to live, and four bytes.
            answer = b"\xc0\x0c\0\1\0\1\0\0\0\0\0\4" + socket.inet_aton(self.server.answer)
        counts = b"\0\1\0" + bytes([bool(answer)]) + bytes(4)
        line.sendto(query[:2] + b"\x85\x80" + counts + question + answer, self.client_address)


class Resolver(socketserver.UDPServer):
    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), _Reply)
        self.answer = answer
        self.target = f"dns://127.0.0.1:{self.server_address[1]}/"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
