"""A CAD that takes whatever is posted to it."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "whsec_MDEyMzQ1Njc4OUFCQ0RFRjAxMjM0NTY3"


class Cad(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, tls=None, port=0):
        self.status, self.headers, self.answer = 200, {}, b""
        self.posts, self.awake = [], threading.Event()
        self.awake.set()
        super().__init__(("127.0.0.1", port), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/in"
        self.settings = f'[[cad]]\nurl = "{self.url}"\nsecret = "{SECRET}"\n'
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.awake.set(), self.shutdown(), self.server_close()

    def handle_error(self, *_):
        pass  # A sender that was killed, or gave up waiting.

    def bodies(self, status=200):
        return [body for answered, _, body in self.posts if answered == status]

    def types(self, status=200):
        return [json.loads(body)["type"] for body in self.bodies(status)]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(length := int(self.headers["content-length"]))
        if len(body) < length:
            return
        self.server.awake.wait()
        status = self.server.status
        self.server.posts.append((status, dict(self.headers), body))
        self.send_response(status)
        for name, value in self.server.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(self.server.answer)

    def log_message(self, *_):
        pass
