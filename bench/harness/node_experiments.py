"""The pipelined transfer from Node: bohm's TypeScript client against two clients for Redis."""
from pathlib import Path
from statistics import median

from harness.experiment import Experiment, Size
from harness.measure import Case, Figures, Grid, figures_of
from harness.render import against, ratios, summary, table
from harness.servers import ROOT, home, serve

SERVERS = {"bohm": "bohm", "ioredis": "redis", "node-redis": "redis"}  # By client.
TARGET = 1.5


def measure_from_node(case: Case, build: Path) -> Figures:
    with home(build) as folder, serve(case.server, case.storage, build, folder) as server:
        return figures_of(case.command, ROOT, server)


def node_cases(size: Size) -> list[Case]:
    return [Case(f"{depth:,} in flight", client,
                 f"bench/node/transfer --product {client} --accounts {size.rows} "
                 f"--in-flight {depth} --seconds {size.time(2)}",
                 server=server, method=measure_from_node)
            for depth in size.some([200, 2000]) for client, server in SERVERS.items()]


def show_node(grid: Grid, _: Path) -> dict[str, str]:
    def best(client: str) -> list[float]:
        return max((grid.values(row, client) for row in grid.rows), key=median)

    def line(label: str, values: list[list[float]]) -> list[str]:
        return [label, *map(summary, values),
                *against(ratios(values[0], max(values[1:], key=median)), TARGET)]

    return {"node": table(["Transfers a second", *SERVERS, "bohm ÷ the faster", "Target", "Met"], [
        *(line(row, [grid.values(row, client) for client in SERVERS]) for row in grid.rows),
        line("Each at its best", [best(client) for client in SERVERS])])}


EXPERIMENTS = [
    Experiment("node", "pipelined transfers from Node, on bohm and Redis", node_cases, show_node),
]
