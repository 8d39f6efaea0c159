"""Time `alloclab explain`, replays included, on a million events from 10,000 stacks in a real program's code."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from allocators.core.cc import compile_program
from alloclab.traces.record import record
from alloclab.traces.side import SITES_KEY, parse_sites
from benchmarks.figure import Figure

ROUNDS = 3
CALLERS = SITES = 100
BLOCKS, LIVE_BLOCKS = 500_000, 20_000


def write_trace(folder: Path) -> Path:
    """Each of the callers calls each of the sites, and a new block takes the place of a random one."""
    sites = [f"APART void site{n}(void **at) {{ *at = malloc(8 + rand() % {16 + 8 * n}); }}" for n in range(SITES)]
    table = f"void (*sites[])(void **) = {{{', '.join(f'site{n}' for n in range(SITES))}}};"
    callers = [
        f"APART void caller{n}(void **at) {{ sites[rand() % {SITES}](at); last = {n}; }}" for n in range(CALLERS)
    ]
    main = f"""void (*callers[])(void **) = {{{", ".join(f"caller{n}" for n in range(CALLERS))}}};
        int main(void) {{
            for (int block = 0; block < {BLOCKS + LIVE_BLOCKS // 2}; block++) {{
                void **at = &live[rand() % {LIVE_BLOCKS}];
                free(*at);
                callers[rand() % {CALLERS}](at);
            }}
        }}"""
    head = ["#include <stdlib.h>", "#define APART __attribute__((noinline))", f"void *live[{LIVE_BLOCKS}]; int last;"]
    (folder / "sites.c").write_text("\n".join([*head, *sites, table, *callers, main]))
    record([str(compile_program(folder / "sites.c", ["-g"]))], folder / "sites.parquet", stacks=True)
    return folder / "sites.parquet"


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        trace = write_trace(Path(folder))
        footer = pq.read_metadata(trace)
        stacks = len(parse_sites(footer.metadata[SITES_KEY.encode()])[0])
        command = [sys.executable, "-m", "alloclab", "explain", str(trace), "--json"]
        whole, plain = (min(_seconds(command + more) for _ in range(ROUNDS)) for more in ([], ["--no-replay"]))
    yield Figure(f"{footer.num_rows:,} events from {stacks:,} stacks", whole, "s", 10)
    yield Figure("the same with --no-replay", plain, "s")


def _seconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - started
