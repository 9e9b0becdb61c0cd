"""Many subscribers to Server-Sent Events, in one thread.

While events flow it only notes what arrived when. Parsing waits for the end, so that
this program adds as little as it can to the delays.
"""

import re
import resource
import select
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack

from ..endpoint import Endpoint
from ..failure import Failure
from ..process import LOOPBACK

CONNECTING_AT_ONCE = 64
EVENT = re.compile(rb'^data: \{"id":(\d+),', re.MULTILINE)


class Subscribers:
    def __init__(self, stack: ExitStack, streams: Sequence[Endpoint]) -> None:
        """Returns once all are subscribed. `stack` closes their sockets."""
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self._poll = stack.enter_context(select.epoll())
        self._sockets: dict[int, socket.socket] = {}
        self._arrivals: dict[int, list[tuple[float, bytes]]] = {}
        for first in range(0, len(streams), CONNECTING_AT_ONCE):
            batch = streams[first : first + CONNECTING_AT_ONCE]
            for each in [stack.enter_context(_subscribe(stream)) for stream in batch]:
                self._register(each)

    def read_until(self, deadline: float) -> int:
        """Gives the number of reads."""
        reads = 0
        while (left := deadline - time.monotonic()) > 0:
            for descriptor, _ in self._poll.poll(left, 256):
                chunk = self._sockets[descriptor].recv(65536)
                if not chunk:
                    last = self._arrivals[descriptor][-1]
                    raise Failure(f"a stream ended after {last[1]!r}")
                self._arrivals[descriptor].append((time.monotonic(), chunk))
                reads += 1
        return reads

    def events(self) -> list[list[tuple[int, float]]]:
        """For each subscriber: each row's id, and when its event was whole."""
        return [_events(arrivals) for arrivals in self._arrivals.values()]

    def _register(self, connection: socket.socket) -> None:
        head = connection.recv(65536)
        if b" 200 " not in head[:16]:
            raise Failure(f"a subscription was refused: {head!r}")
        connection.setblocking(False)
        self._poll.register(connection, select.EPOLLIN)
        self._sockets[connection.fileno()] = connection
        self._arrivals[connection.fileno()] = [(time.monotonic(), head)]


def _subscribe(stream: Endpoint) -> socket.socket:
    connection = socket.create_connection((LOOPBACK, stream.port), 60)
    # With HTTP/1.0, the body comes without chunks.
    connection.sendall(stream.template().replace("HTTP/1.1", "HTTP/1.0").encode())
    return connection


def _events(arrivals: list[tuple[float, bytes]]) -> list[tuple[int, float]]:
    events, unfinished = [], b""
    for arrived, chunk in arrivals:
        whole, _, unfinished = (unfinished + chunk).rpartition(b"\n\n")
        events += [(int(row), arrived) for row in EVENT.findall(whole)]
    return events
