"""Print a live stream's RMS with only pyzmq, msgpack and NumPy: asbc-stream need not be installed.

python plain_subscriber.py tcp://127.0.0.1:7701 feeder-1
"""

import sys

import msgpack
import numpy
import zmq

endpoint, name = sys.argv[1:]

socket = zmq.Context().socket(zmq.SUB)
socket.connect(endpoint)
socket.subscribe(f"block:{name}\0")  # without the NUL, feeder-1 would match feeder-10
due_ns = None
while True:
    topic, description, data = socket.recv_multipart()
    about = msgpack.unpackb(description)
    samples = numpy.frombuffer(data, about["dtype"]).reshape(about["shape"])

    # ZeroMQ drops messages for a slow subscriber in silence: only the times tell.
    period_ns = 1e9 / about["rate"]
    if due_ns and abs(about["start_ns"] - due_ns) > period_ns / 2:
        print(f"time jumps by {(about['start_ns'] - due_ns) / 1e9:g} s")
    due_ns = about["start_ns"] + round(len(samples) * period_ns)

    rms = numpy.sqrt(numpy.mean(numpy.abs(samples * 1.0) ** 2, axis=0))
    names = [channel["name"] for channel in about["channels"]]
    print(about["start_ns"], *map("{}={:.1f}".format, names, rms), flush=True)
