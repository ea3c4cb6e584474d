"""The experiments over loopback: the Lua transfer on bohm, Redis and Tarantool."""
from dataclasses import replace
from pathlib import Path
from statistics import median

from harness.experiment import Experiment, Size
from harness.measure import THROUGHPUT, Case, Grid
from harness.render import against, bars, ratios, summary, table
from harness.servers import BY_TRIAL, Storage

PRODUCTS = ["bohm", "redis", "tarantool"]
PEERS = PRODUCTS[1:]

# Calls in flight on each of four connections.
DEPTHS = {"bohm": 2000, "redis": 200, "tarantool": 200}

# A server is the limit if one of its threads works this share of the time, and no client's does.
SATURATED = 0.85

MANY, LONE = "50 connections", "A lone call"
SMALL, LARGE = "1 million", "10 million"
DECLARED, UNDECLARED = "Declared keys", "By trial run"
ALONE, BESIDE = "Alone", "Beside dumps"


def transfer(row: str, product: str, size: Size, *, scale: int = 1, theta: float = 0,
             connections: int = 4, in_flight: int = 0, time: float = 1, flags: str = "",
             once: bool = False, storage: Storage = Storage.NONE) -> Case:
    return Case(row, product,
                f"bohm-bench transfer --product {product} --accounts {scale * size.rows} "
                f"--theta {theta:g} --connections {connections} "
                f"--in-flight {in_flight or DEPTHS[product]} --seconds {size.time(time)}{flags}",
                server=product, once=once, storage=storage)


def pipelined_cases(size: Size) -> list[Case]:
    return [transfer(f"θ {theta:g}", product, size, theta=theta)
            for theta in size.some([0, 0.9]) for product in PRODUCTS]


def bottleneck_line(grid: Grid, row: str, product: str) -> list[str]:
    server, server_cores, client = (
        median(grid.values(row, product, figure))
        for figure in ("server_busiest_thread", "server_cores", "client_busiest_thread"))
    return [f"{product}, {row}", f"{server_cores:.2f}", f"{server:.0%}", f"{client:.0%}",
            "yes" if server >= SATURATED > client else "**no**"]


def against_the_faster(grid: Grid, file: Path, title: str, target: float) -> str:
    def line(row: str) -> list[str]:
        faster = max((grid.values(row, peer) for peer in PEERS), key=median)
        return [row, *(summary(grid.values(row, product)) for product in PRODUCTS),
                *against(ratios(grid.values(row, "bohm"), faster), target)]

    return bars(file, title, grid) + "\n\n" + table(
        ["Accounts", *PRODUCTS, "bohm ÷ the faster", "Target", "Met"], map(line, grid.rows))


def bottlenecks(grid: Grid) -> str:
    return table(
        ["Run", "Server, cores", "Its busiest thread", "Client", "The server is the limit"],
        (bottleneck_line(grid, row, product) for product in PRODUCTS for row in grid.rows))


def show_pipelined(grid: Grid, file: Path) -> dict[str, str]:
    return {"server": against_the_faster(grid, file, "Pipelined transfers", 5),
            "bottleneck": bottlenecks(grid)}


def latency_cases(size: Size, storage: Storage = Storage.NONE) -> list[Case]:
    return [transfer(row, product, size, connections=connections, in_flight=1, storage=storage)
            for row, connections in [(MANY, 50), (LONE, 1)] for product in PRODUCTS]


def against_redis(label: str, values: list[list[float]], target: float | None = None,
                  at_most: bool = False) -> list[str]:
    ratio = ratios(values[0], values[1])
    verdict = [summary(ratio), "", ""] if target is None else against(ratio, target, at_most)
    return [label, *map(summary, values), *verdict]


def latency_table(grid: Grid, many_target: float, lone_target: float) -> str:
    def values(row: str, figure: str) -> list[list[float]]:
        return [grid.values(row, product, figure) for product in PRODUCTS]

    return table(["", *PRODUCTS, "bohm ÷ redis", "Target", "Met"], [
        against_redis(f"{MANY}, calls a second", values(MANY, THROUGHPUT), many_target),
        against_redis(f"{MANY}, 99th percentile in µs", values(MANY, "p99_us")),
        against_redis(f"{LONE}, median in µs", values(LONE, "p50_us"), lone_target, at_most=True),
        against_redis(f"{LONE}, 99th percentile in µs", values(LONE, "p99_us"))])


def show_latency(grid: Grid, _: Path) -> dict[str, str]:
    return {"latency": latency_table(grid, many_target=1, lone_target=3)}


def large_cases(size: Size) -> list[Case]:
    """Opening the accounts takes most of the time, and only their size is asked of the peers."""
    return [transfer(SMALL, "bohm", size, time=2), transfer(LARGE, "bohm", size, scale=10, time=2),
            *(transfer(LARGE, peer, size, scale=10, once=True) for peer in PEERS)]


def show_large(grid: Grid, _: Path) -> dict[str, str]:
    resident = [[median(grid.values(LARGE, product, "server_bytes_per_account"))]
                for product in PRODUCTS]
    small, large = grid.values(SMALL, "bohm"), grid.values(LARGE, "bohm")
    return {"large": table([f"At {LARGE} accounts", *PRODUCTS, "bohm ÷ redis", "Target", "Met"], [
        against_redis("Resident bytes for an account", resident, 1, at_most=True)]) + "\n\n"
        + table(["", SMALL, LARGE, "Share", "Target", "Met"], [
            ["bohm's pipelined throughput", summary(small), summary(large),
             *against(ratios(large, small), 0.7)]])}


def trial_cases(size: Size) -> list[Case]:
    declared = transfer(DECLARED, "bohm", size, flags=" --unordered")
    return [declared, replace(declared, row=UNDECLARED, server=BY_TRIAL)]


def show_trial(grid: Grid, _: Path) -> dict[str, str]:
    declared, undeclared = grid.values(DECLARED, "bohm"), grid.values(UNDECLARED, "bohm")
    misses = ratios(grid.values(UNDECLARED, "bohm", "misses"),
                    grid.values(UNDECLARED, "bohm", "transactions"))
    return {"trial": table(["", DECLARED, UNDECLARED, "Misses", "Share", "Target", "Met"], [
        ["Unordered transfers", summary(declared), summary(undeclared), f"{median(misses):.2%}",
         *against(ratios(undeclared, declared), 0.4)]])}


def snapshot_cases(size: Size) -> list[Case]:
    return [transfer(ALONE, "bohm", size, time=2),
            transfer(BESIDE, "bohm", size, time=2, flags=" --beside-dumps")]


def show_snapshots(grid: Grid, _: Path) -> dict[str, str]:
    def ms(row: str, figure: str) -> list[float]:
        return [us / 1000 for us in grid.values(row, "bohm", figure)]

    alone, beside = grid.values(ALONE, "bohm"), grid.values(BESIDE, "bohm")
    worst, dump = ms(BESIDE, "max_us"), ms(BESIDE, "shortest_dump_us")
    return {"snapshots": table(["", ALONE, BESIDE, "Share", "Target", "Met"], [
        ["Transfers a second", summary(alone), summary(beside),
         *against(ratios(beside, alone), 0.5)]]) + "\n\n"
        + table(["", ALONE, BESIDE, "The shortest dump", "Share of that", "Target", "Met"], [
            ["The slowest transfer, in ms", summary(ms(ALONE, "max_us")), summary(worst),
             summary(dump), *against(ratios(worst, dump), 0.5, at_most=True)]])}


EXPERIMENTS = [
    Experiment("server", "pipelined transfers on bohm, Redis and Tarantool", pipelined_cases,
               show_pipelined),
    Experiment("latency", "the same with one call in flight on each connection", latency_cases,
               show_latency),
    Experiment("large", "memory and throughput at ten million accounts", large_cases, show_large),
    Experiment("trial", "the transfer by trial run against its declared twin", trial_cases,
               show_trial),
    Experiment("snapshots", "transfers beside a continuous dump of their table", snapshot_cases,
               show_snapshots),
]
