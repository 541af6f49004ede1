"""Joins stdin and stdout to the Unix socket that its argument names."""
import os
import sys
from _socket import AF_UNIX, SHUT_WR, socket
from _thread import start_new_thread


def pour(source: int, target: int) -> None:
    try:
        for data in iter(lambda: os.read(source, 1 << 18), b""):
            while data:
                data = data[os.write(target, data):]
    except OSError:
        pass


def send() -> None:
    pour(0, broker.fileno())
    broker.shutdown(SHUT_WR)


broker = socket(AF_UNIX)
broker.connect(sys.argv[1])
start_new_thread(send, ())
pour(broker.fileno(), 1)
os._exit(0)
