#!/usr/bin/env python3
"""Compares builds of Pinion by their CPU time for the standard transaction on one busy link.

Each build runs as several engines, because the place of an engine's memory moves its time by a few
percent. All take short turns in a shuffled order, so that the machine's noise meets them alike.
It needs the psec package:

    pip install --requirement scripts/ci/requirements.txt
    scripts/bench/compare-builds.py OLD_PINION NEW_PINION [--at-most 1.05]
"""

import argparse
import contextlib
import random
import socket
import statistics
import sys
import threading
import warnings
from pathlib import Path

import psec
from sandbox_engine import engine

ENGINES, TURNS, REQUESTS, TERMINALS = 6, 60, 20_000, 1000
PIN_SEED = bytes.fromhex("F723C846152C54527FCDE3CBBFDAF826")
MAC_SEED = bytes.fromhex("AD4AD5C7ECF7EF0BA8045B61EF381CD9")
PAN = "4000001234567899"


def terminal_key(seed: bytes, terminal: str) -> bytes:
    name = terminal.encode()
    return bytes(psec.des.encrypt_tdes_ecb(seed, name + bytes(byte ^ 0xFF for byte in name)))


def withdrawal(number: int, terminal: str) -> bytes:
    """A framed 0200 in `ascii-87`, which the sandbox answers with the translated PIN block."""
    block = psec.des.encrypt_tdes_ecb(terminal_key(PIN_SEED, terminal), psec.pinblock.encode_pinblock_iso_0("4321", PAN))
    fields = {
        2: f"16{PAN}", 3: "010000", 4: "000000010000", 7: "1221120000", 11: f"{number:06}", 12: "120000",
        13: "1221", 22: "021", 32: "06123456", 35: f"32{PAN}=491210111234567", 37: "635512000001",
        41: terminal, 49: "840", 52: block.hex().upper(), 64: "",
    }
    bitmap = sum(1 << (64 - field) for field in fields)
    text = f"0200{bitmap:016X}{''.join(fields.values())}".encode()
    mac = psec.mac.generate_retail_mac(*split(terminal_key(MAC_SEED, terminal)), text, padding=1)
    message = text + bytes(mac).hex().upper().encode()
    return len(message).to_bytes(2, "big") + message


def split(key: bytes) -> tuple[bytes, bytes]:
    return key[:8], key[8:]


class Client:
    def __init__(self, pid: int, port: int, first: bytes) -> None:
        self.tasks = Path(f"/proc/{pid}/task")
        self.link = socket.create_connection(("127.0.0.1", port))
        self.link.sendall(first)
        reply = self.link.recv(1024)
        # The code lies between the reference number and the terminal's name.
        self.approval = b"63551200000100T"
        assert self.approval in reply, "the first request was refused"
        self.replies = bytearray(len(reply) * REQUESTS)

    def cpu_nanos(self) -> int:
        return sum(int((task / "schedstat").read_text().split()[0]) for task in self.tasks.iterdir())

    def turn(self, requests: bytes) -> float:
        """The engine's nanoseconds for each request."""
        before, sender = self.cpu_nanos(), threading.Thread(target=self.link.sendall, args=[requests])
        sender.start()
        assert self.link.recv_into(self.replies, 0, socket.MSG_WAITALL) == len(self.replies)
        sender.join()
        spent = self.cpu_nanos() - before
        assert self.replies.count(self.approval) == REQUESTS, "a request was refused"
        return spent / REQUESTS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("builds", nargs="+", metavar="PINION", help="the first is what the others are compared with")
    parser.add_argument("--at-most", type=float, default=float("inf"), help="fail if a build's ratio is above this")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = random.Random(1)
    frames = [withdrawal(number, f"T{rng.randrange(TERMINALS):07}") for number in range(REQUESTS)]
    requests = b"".join(frames)

    # By turn, and then by build.
    times: list[list[float]] = []
    with contextlib.ExitStack() as stack:
        clients = [
            (number, Client(*stack.enter_context(engine(build, "--shards", "1")), frames[0]))
            for _ in range(ENGINES)
            for number, build in enumerate(options.builds)
        ]
        for _ in range(TURNS):
            rng.shuffle(clients)
            taken = [(number, client.turn(requests)) for number, client in clients]
            times.append([statistics.median(t for n, t in taken if n == own) for own in range(len(options.builds))])

    ratios = [statistics.median(turn[number] / turn[0] for turn in times) for number in range(len(options.builds))]
    for number, build in enumerate(options.builds):
        print(f"{statistics.median(turn[number] for turn in times):6.0f} ns  {ratios[number]:.3f}x  {build}")
    return max(ratios) > float(options.at_most)


if __name__ == "__main__":
    sys.exit(main())
