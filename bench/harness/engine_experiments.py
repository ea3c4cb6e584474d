"""The experiments inside one process: the paper's section 4, and bohm against the yardstick."""
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

from harness.experiment import Experiment, Size
from harness.measure import Case, Figures, Grid
from harness.render import against, bars, number, plot, ratios, summary, table, throughput_table

ENGINES = ["bohm", "2pl", "occ", "hekaton", "si"]
STAGES = ["admission", "sequencer", "cc", "execution"]


@dataclass(frozen=True)
class Ycsb:
    row_bytes: int = 8
    rmws: int = 10
    theta: float = 0

    def __str__(self) -> str:
        mix = "10RMW" if self.rmws == 10 else f"{self.rmws}RMW-{10 - self.rmws}R"
        return f"{self.row_bytes} B, {mix}, θ {self.theta:g}"

    def command(self, size: Size, time: float = 0.4) -> str:
        return (f"bohm-bench ycsb --rows {size.rows} --row-bytes {self.row_bytes} "
                f"--rmws {self.rmws} --reads {10 - self.rmws} --theta {self.theta:g} "
                f"--seconds {size.time(time)}")

    def serial_command(self, size: Size) -> str:
        return (f"serial_loop {self.row_bytes} {self.rmws} {10 - self.rmws} {self.theta:g} "
                f"{size.time()} {size.rows}")


# The least share of the serial loop's throughput that bohm aims for on two cores.
TARGETS = {Ycsb(row_bytes, rmws, theta): target
           for row_bytes, rmws, target in [(1000, 10, 0.6), (1000, 2, 0.9), (8, 10, 0.5),
                                           (8, 2, 0.6)]
           for theta in (0, 0.9)}


def on_each_engine(row: str, command: str, for_bohm: str = "", *, once: bool = False,
                   shared: bool = False) -> list[Case]:
    return [Case(row, engine, f"{command} --engine {engine}{for_bohm if engine == 'bohm' else ''}",
                 once=once, shared=shared)
            for engine in ENGINES]


def execute_everywhere(size: Size) -> str:
    """For work that is nearly all execution, in a run too short for the stages to balance."""
    return f" --cc 1 --execution {min(size.cores, 64)}"


def thread_counts(size: Size) -> list[int]:
    return sorted({min(64, max(1, count)) for count in (1, 2, size.cores // 4, size.cores // 2,
                                                        size.cores * 3 // 4)})


def engine_cases(size: Size) -> list[Case]:
    return [case for work in size.some(list(TARGETS))
            for case in (Case(str(work), "bohm", work.command(size, 2)),
                         Case(str(work), "serial loop", work.serial_command(size)))]


def show_engine(grid: Grid, file: Path) -> dict[str, str]:
    shares, costs = [], []
    targets = {str(work): target for work, target in TARGETS.items()}
    for row in grid.rows:
        bohm, serial = grid.values(row, "bohm"), grid.values(row, "serial loop")
        shares.append([row, summary(bohm), summary(serial),
                       *against(ratios(bohm, serial), targets[row])])
        ns = [median(grid.values(row, "bohm", f"{stage}_ns")) for stage in STAGES]
        serial_ns = max(ns[:2])
        costs.append([row, *(f"{each:.0f}" for each in ns), number(1e9 / serial_ns),
                      f"{sum(ns) / serial_ns:.0f}"])
    return {"engine": bars(file, "bohm and the serial loop", grid) + "\n\n"
            + table(["Workload", "bohm", "Serial loop", "Share", "Target", "Met"], shares),
            "stages": table(["Workload", "Admission, ns", "Sequencer, ns", "CC, ns",
                             "Execution, ns", "Projected ceiling", "Cores to reach it"], costs)}


def comparison(name: str, title: str, axis: str, grid: Grid, file: Path,
               logarithmic: bool = False) -> dict[str, str]:
    def line(row: str) -> list[str]:
        cells = [row]
        for engine in grid.columns:
            aborts = median(ratios(grid.values(row, engine, "conflict_aborts"),
                                   grid.values(row, engine, "transactions")))
            cells.append(summary(grid.values(row, engine))
                         + (f" ({aborts:.0%})" if aborts >= 0.01 else ""))
        return cells + [max(grid.columns, key=lambda engine: median(grid.values(row, engine)))]

    return {name: bars(file, title, grid, axis, logarithmic) + "\n\n"
            + table([axis or "Workload", *grid.columns, "Fastest"], map(line, grid.rows))}


def ycsb_cases(size: Size) -> list[Case]:
    """The paper's four, and the two with the most contention again on small rows."""
    works = [work for work in TARGETS if work.row_bytes == 1000 or work.theta > 0]
    return [case for work in size.some(works)
            for case in on_each_engine(str(work), work.command(size),
                                       execute_everywhere(size) if work.row_bytes > 8 else "")]


def theta_cases(size: Size) -> list[Case]:
    """Two of these are among ycsb_cases."""
    return [case for theta in size.some([0, 0.6, 0.9, 0.99])
            for case in on_each_engine(f"{theta:g}", Ycsb(1000, 2, theta).command(size),
                                       execute_everywhere(size),
                                       shared=True)]


def long_read_cases(size: Size) -> list[Case]:
    command = f"{Ycsb(1000).command(size)} --long-read-rows {min(10_000, size.rows // 4)}"
    return [case for share in ([0.01] if size.quick else [0.01, 0.1, 1])
            for case in on_each_engine(f"{share:.0%}", f"{command} --long-read-share {share:g}",
                                       execute_everywhere(size), once=share > 0.01)]


def smallbank_cases(size: Size) -> list[Case]:
    return [case for spin in (50, 0) for customers in size.some([100_000, 50])
            for case in on_each_engine(
                f"{customers:,} customers, {f'{spin} µs spin' if spin else 'no spin'}",
                f"bohm-bench smallbank --customers {customers} --spin-us {spin} "
                f"--seconds {size.time(0.4)}", execute_everywhere(size) if spin else "",
                once=spin > 0)]


def thread_cases(size: Size) -> list[Case]:
    return [Case(str(execution), f"{cc} CC",
                 f"{Ycsb().command(size)} --cc {cc} --execution {execution}")
            for execution in size.some(thread_counts(size))
            for cc in size.some(thread_counts(size))]


def show_threads(grid: Grid, file: Path) -> dict[str, str]:
    return {"threads": bars(file, f"CC threads against execution threads: {Ycsb()}", grid,
                            "Execution threads")
            + "\n\n" + throughput_table(grid, "Execution threads")}


# Each change, and what it is compared with. Routing does nothing for a lone CC thread.
CHANGES = {"1 CC thread": ("--cc 1", "1 CC thread"),
           "No read annotation": ("--cc 1 --no-read-annotation", "1 CC thread"),
           "No prefetching": ("--cc 1 --no-prefetch", "1 CC thread"),
           "Batches of 20": ("--cc 1 --batch 20", "1 CC thread"),
           "Batches of 200": ("--cc 1 --batch 200", "1 CC thread"),
           "2 CC threads": ("--cc 2", "1 CC thread"),
           "2 CC threads, no routing": ("--cc 2 --no-routing", "2 CC threads")}


def optimisation_cases(size: Size) -> list[Case]:
    """The layout is fixed, or the balancer would make up for part of each change."""
    work = Ycsb(8, 2, 0)
    command = f"{work.command(size)} --execution {min(64, max(1, size.cores // 2))}"
    return [Case(change, str(work), f"{command} {flags}")
            for change, (flags, _) in CHANGES.items()]


def show_optimisations(grid: Grid, file: Path) -> dict[str, str]:
    (work,) = grid.columns
    return {"optimisations": bars(file, "What each optimisation is worth", grid) + "\n\n" + table(
        [work, "Throughput", "Share", "Of"],
        ([change, summary(grid.values(change, work)),
          summary(ratios(grid.values(change, work), grid.values(base, work))), base]
         for change, (_, base) in CHANGES.items()))}


def balance_cases(size: Size) -> list[Case]:
    """A fixed layout has nothing to settle into, so it runs for less."""
    command = f"bohm-bench shift --rows {size.rows} --seconds"
    return [Case("auto", "bohm", f"{command} {size.time(7)}"),
            *(Case(f"{cc} CC, {execution} execution", "bohm",
                   f"{command} {size.time(1.5)} --cc {cc} --execution {execution}")
              for cc in size.some(thread_counts(size))
              for execution in size.some(thread_counts(size)))]


def settled(run: Figures, phase: int) -> float:
    """The throughput over the second half of phase 0 or 1."""
    quarter = len(run["throughput"]) // 4
    return float(mean(run["throughput"][(2 * phase + 1) * quarter:][:quarter]))


def moves_after_shift(run: Figures) -> list[float]:
    """How many seconds after the shift each change of layout was seen."""
    layouts = list(zip(run["cc_threads"], run["execution_threads"]))
    half, at = len(layouts) // 2, run["at_seconds"]
    return [at[n] - at[half - 1] for n in range(half, len(layouts)) if layouts[n] != layouts[n - 1]]


def show_balance(grid: Grid, file: Path) -> dict[str, str]:
    def speeds(layout: str, phase: int) -> list[float]:
        return [settled(run, phase) for run in grid.runs(layout, "bohm")]

    lines, levels = [], []
    for phase, name in enumerate(["CC-heavy", "Execution-heavy"]):
        best = max(grid.rows[1:], key=lambda layout: median(speeds(layout, phase)))
        levels.append(median(speeds(best, phase)))
        lines.append([name, summary(speeds("auto", phase)), summary(speeds(best, phase)), best,
                      *against(ratios(speeds("auto", phase), speeds(best, phase)), 0.9)])

    runs = grid.runs("auto", "bohm")
    shown = sorted(runs, key=lambda run: settled(run, 1))[len(runs) // 2]
    data: list[list[object]] = [
        [at, speed, levels[2 * n // len(shown["throughput"])]]
        for n, (at, speed) in enumerate(zip(shown["at_seconds"], shown["throughput"]))]
    picture = plot(file, "A workload that shifts halfway", data, """set xlabel 'seconds'
set yrange [0:]
plot $data using 1:2 with lines title 'balance: auto', \\
     $data using 1:3 with fsteps title 'best fixed layout'""")
    moves = "; ".join(", ".join(f"{at:.1f} s" for at in moves_after_shift(run)) or "none"
                      for run in runs)
    heading = ["Phase", "auto", "Best fixed", "Its layout", "Share", "Target", "Met"]
    return {"balance": f"{picture}\n\n{table(heading, lines)}\n\n"
                       f"Changes of layout after the shift, for each round: {moves}."}


EXPERIMENTS = [
    Experiment("engine", "bohm as a share of the serial loop, and each stage's cost",
               engine_cases, show_engine),
    Experiment("threads", "CC threads against execution threads", thread_cases, show_threads),
    Experiment("ycsb", "10RMW and 2RMW-8R on the five engines", ycsb_cases,
               lambda grid, file: comparison("ycsb", "YCSB", "", grid, file)),
    Experiment("theta", "2RMW-8R as contention rises", theta_cases,
               lambda grid, file: comparison("theta", "YCSB 2RMW-8R, 1000 B", "θ", grid, file)),
    Experiment("long-reads", "10RMW among long read-only transactions", long_read_cases,
               lambda grid, file: comparison("long-reads", "10RMW among long reads, 1000 B",
                                             "Long reads", grid, file, logarithmic=True)),
    Experiment("smallbank", "SmallBank on the five engines", smallbank_cases,
               lambda grid, file: comparison("smallbank", "SmallBank", "", grid, file,
                                             logarithmic=True)),
    Experiment("optimisations", "what each optimisation is worth", optimisation_cases,
               show_optimisations),
    Experiment("balance", "balance: auto against the best fixed layout", balance_cases,
               show_balance),
]
