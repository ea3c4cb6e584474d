"""The experiments in which every answered call is on disk."""
import signal
from dataclasses import replace
from functools import partial
from pathlib import Path

from harness.experiment import Experiment, Size
from harness.measure import THROUGHPUT, Case, Figures, Grid, figures_of, measure
from harness.render import against, ratios, summary, table
from harness.server_experiments import (LARGE, PRODUCTS, SMALL, against_the_faster, bottlenecks,
                                        latency_cases, latency_table, transfer)
from harness.servers import Storage, home, serve

# Calls in flight on each of four connections. Both peers are slower with 1,000 or more.
DEPTHS = {"bohm": 2000, "redis": 500, "tarantool": 200}

RESTARTS = {"crash_restart_seconds": "After `SIGKILL`: a checkpoint and a log",
            "clean_restart_seconds": "After a clean stop: a checkpoint alone"}
WITHOUT_IDS, WITH_IDS = "Without ids", "With ids"


def pipelined_cases(size: Size) -> list[Case]:
    return [transfer("θ 0", product, size, in_flight=DEPTHS[product], time=2,
                     storage=Storage.DURABLE) for product in PRODUCTS]


def show_pipelined(grid: Grid, file: Path) -> dict[str, str]:
    return {"durable": against_the_faster(grid, file, "Pipelined transfers, synced to disk", 6)
            + "\n\n" + bottlenecks(grid)}


def show_latency(grid: Grid, _: Path) -> dict[str, str]:
    return {"durable-latency": latency_table(grid, many_target=1.2, lone_target=1.2)}


def restart_twice(audit: str, case: Case, build: Path) -> Figures:
    """Kills the server after the transfers, and stops it cleanly after its first restart."""
    with home(build) as folder:
        with serve(case.server, case.storage, build, folder, stop=signal.SIGKILL) as server:
            figures = figures_of(case.command, build, server)
        for restart in RESTARTS:
            with serve(case.server, case.storage, build, folder) as server:
                figures[restart] = figures_of(audit, build, server)["server_age_seconds"]
    return figures


def restart_cases(size: Size) -> list[Case]:
    def case(product: str) -> Case:
        work = f"--product {product} --accounts {10 * size.rows} --calls {size.rows}"
        return Case(LARGE, product,
                    f"bohm-bench transfer {work} --in-flight {DEPTHS[product]} --checkpoint before",
                    server=product, storage=Storage.NO_AUTOMATIC_CHECKPOINTS, once=True,
                    method=partial(restart_twice, f"bohm-bench audit {work}"))

    return [case("bohm"), case("tarantool")]


def show_restart(grid: Grid, _: Path) -> dict[str, str]:
    def line(figure: str, label: str) -> list[str]:
        ours, theirs = (grid.values(LARGE, product, figure) for product in grid.columns)
        return [label, summary(ours), summary(theirs),
                *against(ratios(ours, theirs), 0.5, at_most=True)]

    return {"restart": table(
        ["Seconds to the first answer", *grid.columns, "bohm ÷ tarantool", "Target", "Met"],
        (line(*restart) for restart in RESTARTS.items()))}


def at_half_of_peak(case: Case, build: Path) -> Figures:
    """The case's command finds the peak. Another server then gets half of that."""
    peak = measure(case, build)[THROUGHPUT]
    paced = f"{case.command} --rate {max(1, peak // 2):.0f} --checkpoint during"
    return {"peak": peak, **measure(replace(case, command=paced), build)}


def checkpoint_cases(size: Size) -> list[Case]:
    return [replace(transfer(row, "bohm", size, scale=scale, time=3, once=row == LARGE,
                             storage=Storage.NO_AUTOMATIC_CHECKPOINTS), method=at_half_of_peak)
            for row, scale in size.some([(SMALL, 1), (LARGE, 10)])]


def show_checkpoint(grid: Grid, _: Path) -> dict[str, str]:
    def cell(row: str, figure: str, unit: float = 1) -> str:
        return summary([value / unit for value in grid.values(row, "bohm", figure)])

    def latencies(row: str) -> list[str]:
        usual, during = (grid.values(row, "bohm", each) for each in ("p99_us", "checkpoint_p99_us"))
        return [row, cell(row, "peak"), cell(row, THROUGHPUT), cell(row, "p99_us", 1000),
                cell(row, "checkpoint_p99_us", 1000),
                *against(ratios(during, usual), 3, at_most=True)]

    def costs(row: str) -> list[str]:
        return [row, cell(row, "p50_us", 1000), cell(row, "checkpoint_p50_us", 1000),
                cell(row, "checkpoint_seconds"),
                *(cell(row, f"checkpoint_{figure}", 2**20)
                  for figure in ("bytes", "resident_before", "resident_extra"))]

    return {"checkpoint": table(
        ["Accounts", "Peak", "Load", "Usual p99, ms", "In a checkpoint, ms", "Ratio", "Target",
         "Met"], map(latencies, grid.rows)) + "\n\n" + table(
        ["Accounts", "Usual median, ms", "In a checkpoint, ms", "The checkpoint, s",
         "Its file, MiB", "Resident before, MiB", "Extra resident, MiB"], map(costs, grid.rows))}


def id_cases(size: Size) -> list[Case]:
    return [transfer(row, "bohm", size, time=3, flags=f" --checkpoint after{flag}",
                     storage=Storage.NO_AUTOMATIC_CHECKPOINTS)
            for row, flag in [(WITHOUT_IDS, ""), (WITH_IDS, " --ids")]]


def show_ids(grid: Grid, _: Path) -> dict[str, str]:
    def for_each_id(figure: str) -> str:
        sizes = zip(grid.values(WITH_IDS, "bohm", figure), grid.values(WITHOUT_IDS, "bohm", figure))
        return summary(ratios([more - less for more, less in sizes], ids))

    ids = grid.values(WITH_IDS, "bohm", "transactions")
    plain, named = grid.values(WITHOUT_IDS, "bohm"), grid.values(WITH_IDS, "bohm")
    return {"ids": table(["", WITHOUT_IDS, WITH_IDS, "Share"], [
        ["Transfers a second", summary(plain), summary(named), summary(ratios(named, plain))]])
        + "\n\n" + table(["", "Ids kept", "In memory", "In a checkpoint"], [
            ["Bytes for each id", summary(ids),
             for_each_id("checkpoint_resident_before"), for_each_id("checkpoint_bytes")]])}


EXPERIMENTS = [
    Experiment("durable", "pipelined transfers that are synced to disk, on all three servers",
               pipelined_cases, show_pipelined),
    Experiment("durable-latency", "the same with one call in flight on each connection",
               partial(latency_cases, storage=Storage.DURABLE), show_latency),
    Experiment("restart", "a restart with ten million accounts, on bohm and Tarantool",
               restart_cases, show_restart),
    Experiment("checkpoint", "latency and memory during a checkpoint, at half of peak load",
               checkpoint_cases, show_checkpoint),
    Experiment("ids", "what calls with ids cost in throughput, memory and disk", id_cases,
               show_ids),
]
