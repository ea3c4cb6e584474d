"""Runs the cases of an experiment, interleaved, and keeps what each run printed."""
import json
import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.servers import Failure, Server, Storage, home, serve

THROUGHPUT = "transactions_per_second"
TIMEOUT_SECONDS = 900

Figures = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """One cell of an experiment's grid."""

    row: str
    column: str
    command: str  # A program in the build directory, and its arguments.
    server: str = ""  # The product to start for it.
    once: bool = False  # It is slow to set up, and one round says enough.
    shared: bool = False  # Where an earlier experiment ran the same command, those runs stand.
    storage: Storage = Storage.NONE

    # Takes the place of `measure`, where one run of the command is not all that there is to do.
    method: Callable[["Case", Path], Figures] | None = None


@dataclass(frozen=True)
class Sample:
    row: str
    column: str
    command: str
    figures: Figures


class Grid:
    """The samples of one experiment."""

    def __init__(self, samples: list[Sample]) -> None:
        self.samples = samples
        self.rows = list(dict.fromkeys(sample.row for sample in samples))
        self.columns = list(dict.fromkeys(sample.column for sample in samples))

    def runs(self, row: str, column: str) -> list[Figures]:
        """One for each round, in order."""
        return [s.figures for s in self.samples if (s.row, s.column) == (row, column)]

    def values(self, row: str, column: str, figure: str = THROUGHPUT) -> list[float]:
        return [float(figures[figure]) for figures in self.runs(row, column)]


def output_of(words: list[str], build: Path) -> str:
    """Both programs check their final rows, and fail if those are wrong."""
    done = subprocess.run([str(build / words[0]), *words[1:]], capture_output=True, text=True,
                          timeout=TIMEOUT_SECONDS)
    if done.returncode != 0:
        raise Failure(f"`{shlex.join(words)}` ended with status {done.returncode}\n"
                      f"{done.stdout}{done.stderr}")
    return done.stdout


def figures_of(command: str, build: Path, server: Server | None = None) -> Figures:
    words = [*command.split(), "--json"]
    if server:
        words += ["--server", server.address]
        words += ["--server-pid", str(server.pid)] if server.pid else []
    output = output_of(words, build)
    figures: Figures = json.loads(output)
    if not figures["verified"] or figures["transactions"] == 0:
        raise Failure(f"`{command}` committed nothing that was verified\n{output}")
    return figures


def measure(case: Case, build: Path) -> Figures:
    if case.command.startswith("serial_loop"):
        return {THROUGHPUT: float(output_of(case.command.split(), build))}
    if not case.server:
        return figures_of(case.command, build)
    with home(build) as folder, serve(case.server, case.storage, build, folder) as server:
        return figures_of(case.command, build, server)


def run_cases(cases: list[Case], rounds: int, build: Path, earlier: list[Sample]) -> Grid:
    """A round runs every case once. Those that are compared are neighbours in `cases`, and every
    other round goes backwards, so that a drift in the machine's speed favours none of them."""
    taken = {case: [Sample(case.row, case.column, case.command, sample.figures)
                    for sample in earlier if case.shared and sample.command == case.command]
             for case in cases}
    for number in range(rounds):
        for case in reversed(cases) if number % 2 else cases:
            if len(taken[case]) >= (1 if case.once else rounds):
                continue
            figures = (case.method or measure)(case, build)
            taken[case].append(Sample(case.row, case.column, case.command, figures))
            if sys.stderr.isatty():
                print(f"  {case.row}, {case.column}: {figures[THROUGHPUT]:,.0f}/s", file=sys.stderr)
    return Grid([sample for samples in taken.values() for sample in samples])
