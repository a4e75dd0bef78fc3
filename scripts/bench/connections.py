#!/usr/bin/env python3
"""Holds 10,000 connections open on a sandbox, slow writers and deaf readers among them.

Prints the engine's peak memory, and a good terminal's round trip beside the same with the engine
to itself. Fails if the memory passes 256 MB or an honest connection goes unanswered.

usage: scripts/bench/connections.py [PINION]    (default: target/release/pinion)
"""

import re
import resource
import socket
import sys
import time
from collections.abc import Callable
from pathlib import Path

from sandbox_engine import engine

HONEST, SLOW, DEAF = 4000, 5000, 1000
MEMORY_MAX_MB = 256
ECHO = b"0800822000000000000004000000000000001221120000000001301"
FRAME = len(ECHO).to_bytes(2, "big") + ECHO
REPLY_BYTES = len(FRAME) + 2


def connect(port: int, buffer_bytes: int | None = None) -> socket.socket:
    connection = socket.socket()
    if buffer_bytes:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, buffer_bytes * 8)
    connection.settimeout(10)
    connection.connect(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def round_trip(connection: socket.socket) -> float:
    start = time.perf_counter()
    connection.sendall(FRAME)
    reply = connection.recv(REPLY_BYTES)
    assert reply[2:6] == b"0810" and reply.endswith(b"00301"), reply
    return time.perf_counter() - start


def flooder(connection: socket.socket) -> Callable[[], int]:
    """Each call sends as much as the connection takes, and tells how much that was."""
    flood, offset = memoryview(FRAME * 1000), 0
    connection.setblocking(False)

    def send() -> int:
        nonlocal offset
        try:
            count = connection.send(flood[offset:])
        except BlockingIOError:
            return 0
        offset = (offset + count) % len(FRAME)
        return count

    return send


def percentiles(seconds: list[float]) -> tuple[float, float]:
    ordered = sorted(seconds)
    return ordered[len(ordered) // 2] * 1e6, ordered[len(ordered) * 99 // 100] * 1e6


def main() -> int:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with engine(sys.argv[1] if len(sys.argv) > 1 else "target/release/pinion") as (pid, port):
        honest = [connect(port) for _ in range(2)]
        alone = percentiles([round_trip(honest[0]) for _ in range(5000)])
        honest += [connect(port) for _ in range(HONEST - len(honest))]
        slow = [connect(port) for _ in range(SLOW)]
        deaf = [flooder(connect(port, 4096)) for _ in range(DEAF)]
        for connection in slow:
            # Most of the longest frame; the rest follows a byte at a time, and never all.
            connection.sendall((8192).to_bytes(2, "big") + bytes(8000))

        crowded, sent, quiet_rounds = [], 0, 0
        for _ in range(100):
            taken = 0
            for number, send in enumerate(deaf):
                taken += send()
                for connection in slow[number::DEAF]:
                    connection.sendall(b"0")
                crowded += [round_trip(connection) for connection in honest[number::DEAF]]
            sent, quiet_rounds = sent + taken, 0 if taken else quiet_rounds + 1
            if quiet_rounds == 2:
                break
        status = Path(f"/proc/{pid}/status").read_text()

    peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
    median, tail = percentiles(crowded)
    print(f"{HONEST} honest, {SLOW} slow and {DEAF} deaf connections: {peak:.0f} MB at the peak")
    print(f"a deaf reader could send {sent / DEAF / 1000:.0f} kB" + (" and no more" if quiet_rounds == 2 else ""))
    print(f"round trip p50 {median:.0f} us ({median / alone[0]:.1f}x alone), p99 {tail:.0f} us ({tail / alone[1]:.1f}x)")
    return peak > MEMORY_MAX_MB or quiet_rounds < 2


if __name__ == "__main__":
    sys.exit(main())
