"""Starts each product with the bank on it: on loopback, on a free port, and in memory only."""
import contextlib
import re
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BANKS = ROOT / "bench" / "servers"
PATIENCE_SECONDS = 60

BY_TRIAL = "bohm by trial"  # A product too: bohm with a bank that declares no keys.


class Failure(Exception):
    """A measurement that cannot be made or trusted."""


@dataclass(frozen=True)
class Server:
    address: str
    pid: int


@contextlib.contextmanager
def started(command: list[str], folder: Path, ready: str) -> Iterator[tuple[int, str]]:
    """Runs a server in `folder`. Gives its pid and what it printed after `ready` on that line."""
    log = folder / "log"
    with log.open("w") as output:
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output,
                                   stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while "\n" not in (rest := log.read_text().partition(ready)[2]):
            if process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{command[0]} did not start")
            time.sleep(0.01)
        yield process.pid, rest.partition("\n")[0]
        process.terminate()
        if process.wait(PATIENCE_SECONDS) != 0:
            raise Failure(f"{command[0]} ended with status {process.returncode}")
    except Failure as failure:
        raise Failure(f"{failure}\nThe server's log:\n{log.read_text()}") from None
    finally:
        process.kill()
        process.wait()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def remove_keys(lua: Path) -> None:
    text, count = re.subn(r"^  keys = function.*?^  end,\n", "", lua.read_text(),
                          flags=re.DOTALL | re.MULTILINE)
    if count == 0:
        raise Failure(f"found no `keys` to take out of {lua.name}")
    lua.write_text(text)


@contextlib.contextmanager
def serve(product: str, build: Path) -> Iterator[Server]:
    with tempfile.TemporaryDirectory(prefix="bohm-bench-") as name:
        folder = Path(name)
        if product == "redis":
            # It cannot pick a port. Should another program take this one first, it is never ready.
            port = str(free_port())
            command = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "",
                       "--appendonly", "no", "--latency-tracking", "no"]
            with started(command, folder, "Ready to accept") as (pid, _):
                load = ["redis-cli", "-e", "-h", "127.0.0.1", "-p", port, "-x", "FUNCTION", "LOAD"]
                subprocess.run(load, input=(BANKS / "redis_bank.lua").read_bytes(), check=True,
                               stdout=subprocess.DEVNULL, timeout=PATIENCE_SECONDS)
                yield Server(f"127.0.0.1:{port}", pid)
            return
        if product == "tarantool":
            command = ["tarantool", str(BANKS / "tarantool_bank.lua")]
        else:
            shutil.copytree(ROOT / "examples/bank", folder / "bank")
            if product == BY_TRIAL:
                remove_keys(folder / "bank/bank.lua")
            (folder / "bank.yaml").write_text("listen: 127.0.0.1:0\napplication: bank/app.yaml\n")
            command = [str(build / "bohm"), "serve", "bank.yaml"]
        with started(command, folder, "ready ") as (pid, address):
            yield Server(address, pid)
