"""The experiments on three servers and three etcd members, all on this machine's cores."""
import contextlib
import json
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from harness.durable_experiments import DEPTHS
from harness.experiment import Experiment, Size
from harness.measure import Case, Figures, Grid, figures_of
from harness.render import against, ratios, summary, table
from harness.server_experiments import transfer
from harness.servers import (PATIENCE_SECONDS, ROOT, Failure, Server, Storage, bohm_topology,
                             free_port, home)

MEMBERS = range(3)
PIPELINED, FAILOVER = "Pipelined transfers a second", "The longest wait for an answer, in seconds"


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"gave up waiting for {what}")
        time.sleep(0.05)


class Cluster:
    """etcd has its default settings, as do the servers."""

    def __init__(self, build: Path, folder: Path, stack: contextlib.ExitStack) -> None:
        self.build, self.folder, self.stack = build, folder, stack
        ports: set[int] = set()
        while len(ports) < 3 * len(MEMBERS):
            ports.add(free_port())
        peers, endpoints, addresses = ([f"127.0.0.1:{ports.pop()}" for _ in MEMBERS]
                                       for _ in range(3))
        for member in MEMBERS:
            peer, endpoint = f"http://{peers[member]}", f"http://{endpoints[member]}"
            self.start(f"etcd{member}", [
                "etcd", "--name", f"etcd{member}", "--data-dir", f"etcd{member}",
                "--initial-cluster", ",".join(f"etcd{n}=http://{peers[n]}" for n in MEMBERS),
                "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
                "--listen-client-urls", endpoint, "--advertise-client-urls", endpoint])
        shutil.copytree(ROOT / "examples/bank", folder / "bank")
        self.servers = {}
        for member, address in enumerate(addresses):
            (folder / f"{member}.yaml").write_text(
                bohm_topology(Storage.NONE).replace("127.0.0.1:0", address)
                + f"storage: {{directory: data{member}}}\n"
                + f"cluster: {{name: bank, etcd: [{', '.join(endpoints)}]}}\n")
            self.servers[address] = self.start(f"server{member}",
                                               [str(build / "bohm"), "serve", f"{member}.yaml"])
        wait_until(lambda: all(map(self.status, addresses)) and self.leader(), "a leader")

    def start(self, name: str, command: list[str]) -> "subprocess.Popen[bytes]":
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(command, cwd=self.folder, stdin=subprocess.DEVNULL,
                                       stdout=log, stderr=log)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def status(self, address: str) -> dict[str, Any]:
        """Empty if it does not answer."""
        done = subprocess.run([self.build / "bohm", "status", "--json", "--server", address],
                              capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        return dict(json.loads(done.stdout or "{}"))

    def leader(self) -> str:
        return next((each for each in self.servers if self.status(each).get("role") == "leader"),
                    "")

    def as_server(self) -> Server:
        return Server(",".join(self.servers), 0)


@contextlib.contextmanager
def cluster(build: Path) -> Iterator[Cluster]:
    if shutil.which("etcd") is None:
        raise Failure("etcd is not installed; `deploy/install bench` installs it")
    with home(build) as folder, contextlib.ExitStack() as stack:
        try:
            yield Cluster(build, folder, stack)
        except Failure as failure:
            logs = "".join(log.read_text() for log in sorted(folder.glob("server*.log")))
            raise Failure(f"{failure}\nThe servers' logs:\n{logs}") from None


def on_cluster(case: Case, build: Path) -> Figures:
    """The followers must have run it all too, so their delay counts."""
    with cluster(build) as running:
        figures = figures_of(case.command, build, running.as_server())
        start = time.monotonic()
        wait_until(lambda: len({running.status(each).get("ts") for each in running.servers}) == 1,
                   "the followers")
        return {**figures, "catch_up_seconds": time.monotonic() - start}


def killing_the_leader(accounts: int, case: Case, build: Path) -> Figures:
    with cluster(build) as running, ThreadPoolExecutor() as pool:
        figures = pool.submit(figures_of, case.command, build, running.as_server())
        wait_until(lambda: figures.done()
                   or running.status(running.leader()).get("ts", 0) > 1.1 * accounts, "transfers")
        if figures.done():
            figures.result()
            raise Failure("the transfers ended before the leader could be killed")
        running.servers[running.leader()].send_signal(signal.SIGKILL)
        return figures.result()


def cluster_cases(size: Size) -> list[Case]:
    # A quick run may share its cores with anything, and so lose a leader.
    ours, theirs = (transfer(PIPELINED, product, size, in_flight=DEPTHS[product], time=3,
                             storage=Storage.DURABLE,
                             flags=" --ids" if size.quick and product == "bohm" else "")
                    for product in ("bohm", "redis"))
    return [replace(ours, method=on_cluster), theirs]


def show_cluster(grid: Grid, _: Path) -> dict[str, str]:
    ours, theirs = (grid.values(PIPELINED, product) for product in grid.columns)
    return {"cluster": table(
        ["", "Three bohm servers", "One Redis", "Ratio", "Target", "Met"],
        [[PIPELINED, summary(ours), summary(theirs), *against(ratios(ours, theirs), 1.5)],
         ["Median latency, in ms",
          *(summary([us / 1000 for us in grid.values(PIPELINED, product, "p50_us")])
            for product in grid.columns), "", "", ""]])}


def failover_cases(size: Size) -> list[Case]:
    command = (f"bohm-bench transfer --accounts {size.rows} --connections 4 --in-flight 500 --ids "
               f"--seconds {3 if size.quick else 10}")
    return [Case(FAILOVER, "bohm", command, storage=Storage.DURABLE,
                 method=partial(killing_the_leader, size.rows))]


def show_failover(grid: Grid, _: Path) -> dict[str, str]:
    waits = [us / 1e6 for us in grid.values(FAILOVER, "bohm", "max_us")]
    return {"failover": table(["", "bohm", "Target", "Met"],
                              [[FAILOVER, *against(waits, 5, at_most=True)]])}


EXPERIMENTS = [
    Experiment("cluster", "pipelined transfers on three servers and three etcd members",
               cluster_cases, show_cluster),
    Experiment("failover", "how long writes stop when the leader is killed", failover_cases,
               show_failover),
]
