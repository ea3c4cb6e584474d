"""Starts each product with the bank on it: on loopback, on a free port, in a folder of its own."""
import contextlib
import enum
import re
import shutil
import signal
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

# So is each of these, with the bank of `bohm-bench indexed`.
INDEXED = {"bohm": "bohm with indexes", "tarantool": "tarantool with indexes"}


class Failure(Exception):
    """A measurement that cannot be made or trusted."""


class Storage(enum.Enum):
    NONE = enum.auto()
    DURABLE = enum.auto()  # A call is synced to disk before it is answered.
    NO_AUTOMATIC_CHECKPOINTS = enum.auto()  # Durable too. Not for Redis.


@dataclass(frozen=True)
class Server:
    address: str
    pid: int  # Zero for a cluster.


@contextlib.contextmanager
def started(command: list[str], folder: Path, ready: str,
            stop: signal.Signals) -> Iterator[tuple[int, str]]:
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
        process.send_signal(stop)
        if process.wait(PATIENCE_SECONDS) != (-stop if stop == signal.SIGKILL else 0):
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


def file_system(folder: Path) -> str:
    return subprocess.run(["df", "--output=fstype", folder], check=True, capture_output=True,
                          text=True).stdout.split()[-1]


@contextlib.contextmanager
def home(build: Path) -> Iterator[Path]:
    """A server's folder. It is in the build directory, since /tmp is often in memory."""
    with tempfile.TemporaryDirectory(prefix="server-", dir=build) as name:
        yield Path(name)


def bohm_topology(storage: Storage) -> str:
    return "listen: 127.0.0.1:0\napplication: bank/app.yaml\n" + {
        Storage.NONE: "",
        Storage.DURABLE: "storage: {directory: data}\n",
        Storage.NO_AUTOMATIC_CHECKPOINTS: "storage: {directory: data, checkpoint_after: 100GiB}\n",
    }[storage]


@contextlib.contextmanager
def serve(product: str, storage: Storage, build: Path, folder: Path,
          stop: signal.Signals = signal.SIGTERM) -> Iterator[Server]:
    """bohm and Tarantool start from whatever an earlier server left in `folder`."""
    durable = storage != Storage.NONE
    if product == "redis":
        # It cannot pick a port. Should another program take this one first, it is never ready.
        port = str(free_port())
        command = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "",
                   "--appendonly", "yes" if durable else "no", "--appendfsync", "always",
                   "--latency-tracking", "no"]
        with started(command, folder, "Ready to accept", stop) as (pid, _):
            load = ["redis-cli", "-e", "-h", "127.0.0.1", "-p", port, "-x", "FUNCTION", "LOAD"]
            subprocess.run(load, input=(BANKS / "redis_bank.lua").read_bytes(), check=True,
                           stdout=subprocess.DEVNULL, timeout=PATIENCE_SECONDS)
            yield Server(f"127.0.0.1:{port}", pid)
        return
    if product == "tarantool":
        command = ["tarantool", str(BANKS / "tarantool_bank.lua"), "fsync" if durable else "none"]
    elif product == INDEXED["tarantool"]:
        command = ["tarantool", str(BANKS / "tarantool_indexed_bank.lua")]
    else:
        bank = BANKS / "indexed_bank" if product == INDEXED["bohm"] else ROOT / "examples/bank"
        shutil.copytree(bank, folder / "bank", dirs_exist_ok=True)
        if product == BY_TRIAL:
            remove_keys(folder / "bank/bank.lua")
        (folder / "bank.yaml").write_text(bohm_topology(storage))
        command = [str(build / "bohm"), "serve", "bank.yaml"]
    with started(command, folder, "ready ", stop) as (pid, address):
        yield Server(address, pid)
