"""The experiments on ordered tables and secondary indexes, and TPC-C, which uses both."""
from pathlib import Path
from statistics import median

from harness.engine_experiments import STAGES, Ycsb
from harness.experiment import Experiment, Size
from harness.measure import Case, Grid
from harness.render import against, ratios, summary, table
from harness.server_experiments import DEPTHS
from harness.servers import INDEXED

TABLES = ["hash", "ordered", "tagged", "indexed"]
RIVALS = ["bohm", "tarantool"]
SMALL, LARGE = "1 million rows", "10 million rows"

# Each call, and the rows that an account has for it.
CALLS = {"Scans of 20 rows by prefix": ("statement", 20),
         "Updates of an indexed column": ("deposit", 1)}


def ordered_cases(size: Size) -> list[Case]:
    return [Case(str(work), kind, f"{work.command(size)} --table {kind}")
            for work in size.some([Ycsb(), Ycsb(theta=0.9)]) for kind in TABLES]


def show_ordered(grid: Grid, _: Path) -> dict[str, str]:
    def line(row: str) -> list[str]:
        hashed, ordered, tagged, indexed = (grid.values(row, kind) for kind in TABLES)
        return [row, summary(hashed), summary(ordered), *against(ratios(ordered, hashed), 0.6),
                summary(tagged), summary(indexed), summary(ratios(indexed, tagged))]

    return {"ordered": table(["Workload", "Hash", "Ordered", "Share", "Target", "Met",
                              "Hash, wider", "With an index", "Share"], map(line, grid.rows))}


def index_cases(size: Size) -> list[Case]:
    return [Case(row, product,
                 f"bohm-bench indexed --call {call} --product {product} "
                 f"--accounts {size.rows // rows} --connections 4 "
                 f"--in-flight {50 if size.quick else DEPTHS[product]} --seconds {size.time()}",
                 server=INDEXED[product])
            for row, (call, rows) in CALLS.items() for product in RIVALS]


def show_indexes(grid: Grid, _: Path) -> dict[str, str]:
    def line(row: str) -> list[str]:
        bohm, tarantool = (grid.values(row, product) for product in RIVALS)
        return [row, summary(bohm), summary(tarantool), *against(ratios(bohm, tarantool), 2)]

    return {"indexes": table(["", *RIVALS, "bohm ÷ tarantool", "Target", "Met"],
                             map(line, grid.rows))}


def growth_cases(size: Size) -> list[Case]:
    return [Case(row, "bohm", f"bohm-bench scans --rows {scale * size.rows} --cc 1 --execution 1 "
                              f"--seconds {size.time()}")
            for row, scale in [(SMALL, 1), (LARGE, 10)]]


def show_growth(grid: Grid, _: Path) -> dict[str, str]:
    small, large = (grid.values(row, "bohm", "execution_ns") for row in (SMALL, LARGE))
    return {"scan-growth": table(["", SMALL, LARGE, "Growth", "Target", "Met"], [
        ["A scan of 20 rows, in ns", summary(small), summary(large),
         *against(ratios(large, small), 2, at_most=True)]])}


def tpcc_cases(size: Size) -> list[Case]:
    return [Case(str(warehouses), "bohm",
                 f"bohm-bench tpcc --warehouses {warehouses} --seconds {size.time(2)}"
                 + (" --shrink 100 --batch 100" if size.quick else ""))
            for warehouses in size.some([1, 4])]


def show_tpcc(grid: Grid, _: Path) -> dict[str, str]:
    def line(row: str) -> list[str]:
        misses = ratios(grid.values(row, "bohm", "misses"),
                        grid.values(row, "bohm", "transactions"))
        return [row, summary(grid.values(row, "bohm")), f"{median(misses):.1%}",
                *(summary(grid.values(row, "bohm", f"{stage}_ns")) for stage in STAGES)]

    return {"tpcc": table(["Warehouses", "Transactions a second", "Misses", "Admission, ns",
                           "Sequencer, ns", "CC, ns", "Execution, ns"], map(line, grid.rows))}


EXPERIMENTS = [
    Experiment("ordered", "point updates on ordered and indexed tables against a hash table",
               ordered_cases, show_ordered),
    Experiment("indexes", "scans and indexed updates in Lua, on bohm and Tarantool", index_cases,
               show_indexes),
    Experiment("scan-growth", "a short scan at one million and at ten million rows", growth_cases,
               show_growth),
    Experiment("tpcc", "TPC-C's five transactions in the standard mix", tpcc_cases, show_tpcc),
]
