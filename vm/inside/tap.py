"""Subscribes as a user's program would, and hands each record to the host, where no power cut loses it."""

import json
import sys
import time

import msgpack
import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect("tcp://127.0.0.1:5556")
for prefix in "event.", "status.", "measurement.window":
    socket.subscribe(prefix)
while True:
    record = msgpack.unpackb(socket.recv_multipart()[1])
    sys.stdout.write("\n" + json.dumps(record | {"seen": time.time()}) + "\n")  # a cut may leave half a line
    sys.stdout.flush()
