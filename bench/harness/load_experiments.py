"""Filling a table from a file: `bohm load` against `redis-cli --pipe`."""
import re
import subprocess
import time
from pathlib import Path

from harness.experiment import Experiment, Size
from harness.measure import THROUGHPUT, TIMEOUT_SECONDS, Case, Figures, Grid
from harness.render import against, ratios, summary, table
from harness.servers import Failure, home, serve

ROW = "Accounts"
TARGET = 2
SAMPLES = 1000  # Of the rows in Redis, which has no dump to read them all from.

# In awk, which writes ten million rows several times as fast as Python.
ACCOUNT = 'function account(id) { owner = "owner" id; balance = id * 7 % 100003 }'
WRITERS = {
    "bohm": r'''BEGIN { print "id,owner,balance"
        for (id = 0; id < rows; ++id) { account(id); print id "," owner "," balance } }''',
    "redis": r'''BEGIN { for (id = 0; id < rows; ++id) { account(id)
        printf "*6\r\n$4\r\nHSET\r\n$%d\r\n%d\r\n$5\r\nowner\r\n$%d\r\n%s\r\n", length(id), id,
               length(owner), owner
        printf "$7\r\nbalance\r\n$%d\r\n%d\r\n", length(balance), balance } }''',
}
COUNT_RIGHT_ROWS = '''NR > 1 { account($1); right += $1 < rows && $2 == owner && $3 == balance }
                      END { printf "%d %d", right, NR - 1 }'''


def awk(program: str, rows: int) -> list[str]:
    return ["awk", "-F,", "-v", f"rows={rows}", f"{ACCOUNT}\n{program}"]


def run_watched(command: list[str], source: Path, log: Path) -> tuple[float, float]:
    """Gives its seconds and its peak memory in MiB. A child's rusage would count Python's too."""
    peak_kib = 0
    start = time.monotonic()
    with source.open() as given, log.open("w") as output, \
            subprocess.Popen(command, stdin=given, stdout=output, stderr=output) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            if found := re.search(r"VmHWM:\s*(\d+)", status):
                peak_kib = int(found[1])
            if time.monotonic() - start > TIMEOUT_SECONDS:
                process.kill()
            time.sleep(0.005)
    if process.returncode != 0:
        raise Failure(f"{command[0]} ended with status {process.returncode}\n{log.read_text()}")
    return time.monotonic() - start, peak_kib / 1024


def bohm_has(rows: int, client: list[str]) -> bool:
    with subprocess.Popen([*client, "dump", "accounts", "--format", "csv", "--raw"],
                          stdout=subprocess.PIPE) as dump:
        counts = subprocess.check_output(awk(COUNT_RIGHT_ROWS, rows), stdin=dump.stdout)
    return dump.returncode == 0 and list(map(int, counts.split())) == [rows, rows]


def redis_has(rows: int, client: list[str]) -> bool:
    ids = range(0, rows, rows // SAMPLES)
    asked = "DBSIZE\n" + "".join(f"HMGET {each} owner balance\n" for each in ids)
    expected = f"{rows}\n" + "".join(f"owner{each}\n{each * 7 % 100003}\n" for each in ids)
    return subprocess.check_output(client, input=asked, text=True) == expected


def measure_load(case: Case, build: Path) -> Figures:
    rows = int(case.command.split()[-2])
    with home(build) as folder, serve(case.server, case.storage, build, folder) as server:
        source = folder / "rows"
        with source.open("w") as file:
            subprocess.run(awk(WRITERS[case.server], rows), stdout=file, check=True)
        if case.server == "bohm":
            client = [str(build / "bohm"), "--server", server.address]
            command, has = [*client, "load", "accounts", str(source)], bohm_has
        else:
            host, port = server.address.split(":")
            client = ["redis-cli", "-h", host, "-p", port]
            command, has = [*client, "--pipe"], redis_has
        seconds, peak_mib = run_watched(command, source, folder / "output")
        if not has(rows, client):
            raise Failure(f"after `{case.command}`, the rows are not those of the file")
    return {THROUGHPUT: rows / seconds, "rows": rows, "seconds": seconds,
            "client_peak_mib": peak_mib, "verified": True}


def load_cases(size: Size) -> list[Case]:
    return [Case(ROW, product, f"{command} of {10 * size.rows} rows", server=product, once=True,
                 method=measure_load)
            for product, command in (("bohm", "bohm load"), ("redis", "redis-cli --pipe"))]


def show_load(grid: Grid, _: Path) -> dict[str, str]:
    def both(figure: str) -> list[str]:
        return [summary(grid.values(ROW, product, figure)) for product in grid.columns]

    speedup = ratios(grid.values(ROW, "bohm"), grid.values(ROW, "redis"))
    return {"load": table(["", "`bohm load`", "`redis-cli --pipe`", "Ratio", "Target", "Met"], [
        ["Rows a second", *both(THROUGHPUT), *against(speedup, TARGET)],
        ["Seconds", *both("seconds"), "", "", ""],
        ["The client's peak memory, in MiB", *both("client_peak_mib"), "", "", ""]])}


EXPERIMENTS = [
    Experiment("load", "ten million rows from a file, into bohm and Redis", load_cases, show_load),
]
