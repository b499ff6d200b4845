"""Takes alerts on the guest's loopback, and adds them to /run/told."""

from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        with Path("/run/told").open("ab") as told:
            told.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.send_response(200)
        self.end_headers()


HTTPServer(("127.0.0.1", 8000), Webhook).serve_forever()
