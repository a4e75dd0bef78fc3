"""An engine on a throwaway sandbox node, for the benchmarks beside this file."""

import contextlib
import socket
import subprocess
import tempfile
from collections.abc import Iterator


@contextlib.contextmanager
def engine(pinion: str, *arguments: str) -> Iterator[tuple[int, int]]:
    """Yields the process id and the port. The arguments are for `pinion serve`."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as switch:
        port = one.getsockname()[1]
        one.close()
        with tempfile.TemporaryDirectory() as folder:
            node, upstream = f"{folder}/node", f"127.0.0.1:{switch.getsockname()[1]}"
            init = [pinion, "init", node, "--sandbox", "--listen", f"127.0.0.1:{port}", "--upstream", upstream]
            subprocess.run(init, check=True, stdout=subprocess.DEVNULL)
            with subprocess.Popen([pinion, "serve", node, *arguments], stderr=subprocess.PIPE, text=True) as process:
                try:
                    assert process.stderr and any("ready" in line for line in process.stderr)
                    yield process.pid, port
                finally:
                    process.kill()
