"""A MADS broker and one agent on libzmq, which a test steers through standard input.

Usage: mads_broker.py FRONTEND BACKEND

Each line is a JSON object, and is answered with one line of JSON:

    {"send": [FRAME, ...], "compress": BOOL}   the agent publishes, with Snappy after the topic
    {"take": true}                             the oldest message from elsewhere, or null
    {"subscribed": TOPIC}                      whether the broker has that subscription

It exits when its input closes.
"""

import json
import os
import sys
import threading
from datetime import datetime
from queue import Empty, Queue
from typing import Any

import cramjam
import zmq

context = zmq.Context()
subscriptions: set[bytes] = set()
received: Queue[list[bytes]] = Queue()


def relay(frontend: zmq.Socket[bytes], backend: zmq.Socket[bytes]) -> None:
    """As zmq.proxy, but it notes what passes, and a subscription only once it is in force."""
    poller = zmq.Poller()
    poller.register(frontend, zmq.POLLIN)
    poller.register(backend, zmq.POLLIN)
    while True:
        for socket, _ in poller.poll():
            frames = socket.recv_multipart()
            if socket is frontend:
                backend.send_multipart(frames)
                received.put(frames)
            else:
                frontend.send_multipart(frames)
                if frames[0][:1] == b"\x01":
                    subscriptions.add(frames[0][1:])


def describe(topic: bytes, payload: bytes) -> dict[str, Any]:
    try:
        message, compressed = json.loads(payload), False
    except ValueError:
        message, compressed = json.loads(bytes(cramjam.snappy.decompress_raw(payload))), True
    time = datetime.strptime(message["timestamp"]["$date"], "%Y-%m-%dT%H:%M:%S.%f%z")
    midnight = time.replace(hour=0, minute=0, second=0, microsecond=0)
    return {
        "topic": topic.decode(),
        "payload": message,
        "compressed": compressed,
        "time_is_sound": -1e-6 < (time - midnight).total_seconds() - message["timecode"] < 0.04,
    }


def take(sent: list[list[bytes]]) -> dict[str, Any] | None:
    try:
        while (frames := received.get_nowait()) in sent:
            pass
    except Empty:
        return None
    return describe(*frames)


def main() -> None:
    frontend, backend = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    frontend.bind(sys.argv[1])
    backend.bind(sys.argv[2])
    # As a logger would, so that the agent's own socket holds nothing back.
    frontend.send(b"\x01")
    threading.Thread(target=relay, args=(frontend, backend), daemon=True).start()
    agent = context.socket(zmq.XPUB)
    agent.connect(sys.argv[1])
    agent.recv()

    sent: list[list[bytes]] = []
    for line in sys.stdin:
        request = json.loads(line)
        answer: Any = None
        if "send" in request:
            topic, *rest = (frame.encode() for frame in request["send"])
            if request["compress"]:
                rest = [bytes(cramjam.snappy.compress_raw(frame)) for frame in rest]
            sent.append([topic, *rest])
            agent.send_multipart(sent[-1])
        elif "take" in request:
            answer = take(sent)
        else:
            answer = request["subscribed"].encode() in subscriptions
        print(json.dumps(answer), flush=True)
    os._exit(0)


main()
