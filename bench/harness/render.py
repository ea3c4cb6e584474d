"""Turns figures into Markdown tables and gnuplot plots."""
import re
import subprocess
import textwrap
from collections.abc import Iterable
from pathlib import Path
from statistics import median

from harness.measure import Grid
from harness.servers import Failure

COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"]


def number(value: float) -> str:
    """Three digits, as in 0.512, 87.0, 255k and 1.35M."""
    value = float(f"{value:.3g}")
    scale, unit = (1e6, "M") if value >= 1e6 else (1e3, "k") if value >= 1e3 else (1, "")
    return f"{value / scale:#.3g}".rstrip(".") + unit


def summary(values: list[float]) -> str:
    """The median, and half the distance from the least to the greatest as a share of it."""
    middle = median(values)
    if len(values) == 1 or middle == 0:
        return number(middle)
    return f"{number(middle)} ±{(max(values) - min(values)) / 2 / middle:.0%}"


def ratios(above: list[float], below: list[float]) -> list[float]:
    """Round by round."""
    return [a / b for a, b in zip(above, below)]


def against(values: list[float], target: float, at_most: bool = False) -> list[str]:
    """The cells for a ratio, its target, and whether that is met."""
    met = median(values) <= target if at_most else median(values) >= target
    return [summary(values), f"{'≤' if at_most else '≥'} {target:g}", "yes" if met else "**no**"]


def table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = [heading, ["---"] + ["---:"] * (len(heading) - 1), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def throughput_table(grid: Grid, corner: str) -> str:
    return table([corner, *grid.columns],
                 ([row, *(summary(grid.values(row, column)) for column in grid.columns)]
                  for row in grid.rows))


def plot(file: Path, title: str, data: list[list[object]], commands: str) -> str:
    """Draws `data`, which `commands` know as $data. Returns the Markdown that shows it."""
    rows = "\n".join(" ".join(map(str, row)) for row in data)
    colours = "\n".join(f"set linetype {n + 1} lc rgb '{c}' lw 2" for n, c in enumerate(COLOURS))
    script = f"""set terminal svg size 800,380 font 'sans-serif,12' background 'white' noenhanced
set title '{title}'
set key below horizontal center
set grid ytics
set tics nomirror
set format y '%.1s%c'
set ylabel 'transactions a second'
{colours}
$data << END
{rows}
END
{commands}
"""
    done = subprocess.run(["gnuplot"], input=script, capture_output=True, text=True)
    if done.returncode != 0:
        raise Failure(f"gnuplot could not draw {file.name}: {done.stderr}")
    file.write_text(done.stdout)
    return f"![{title}]({file.parent.name}/{file.name})"


def bars(file: Path, title: str, grid: Grid, axis: str = "", logarithmic: bool = False) -> str:
    """Median throughput, with a whisker from the least to the greatest."""
    data: list[list[object]] = []
    for row in grid.rows:
        lines = [line for part in row.split(", ")
                 for line in textwrap.wrap(part, 10, break_long_words=False)]
        data.append(['"' + "\\n".join(lines) + '"'])
        for column in grid.columns:
            values = grid.values(row, column)
            data[-1] += [median(values), min(values), max(values)]
    series = ", ".join(f"$data using {3 * n + 2}:{3 * n + 3}:{3 * n + 4}:xtic(1) title '{column}'"
                       for n, column in enumerate(grid.columns))
    return plot(file, title, data, f"""set style data histogram
set style histogram errorbars gap 1.5 lw 0.5
set style fill solid 0.8 border rgb 'black'
set xrange [-0.6:{len(grid.rows) - 0.4}]
set xlabel '{axis}'
set bmargin 7
{'set logscale y' if logarithmic else 'set yrange [0:]'}
plot {series}""")


def replace_section(page: str, name: str, text: str) -> str:
    """Puts `text` between the page's marks <!-- name --> and <!-- end -->."""
    mark = f"<!-- {name} -->"
    changed, count = re.subn(f"{mark}.*?<!-- end -->", lambda _: f"{mark}\n{text}\n<!-- end -->",
                             page, flags=re.DOTALL)
    if count != 1:
        raise Failure(f"docs/performance.md needs one {mark} with an <!-- end --> after it")
    return changed
