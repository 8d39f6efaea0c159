"""Recording real programs at steady work, for the backtest of the forecast."""

import os
import random
import sys
from collections.abc import Iterator
from pathlib import Path

from alloclab.traces.record import record

WORKLOADS = Path(__file__).resolve().parent
# The forecast's constants were chosen on the others.
SET_ASIDE = ("lua game", "sqlite documents", "python jobs", "perl sessions")


def _readings(draw: random.Random) -> Iterator[str]:
    """A table of the latest readings, with an index and reports."""
    yield "CREATE TABLE t (id INTEGER PRIMARY KEY, sensor INTEGER, note TEXT); CREATE INDEX by_sensor ON t (sensor);"
    for row in range(1, 9000):
        yield f"INSERT INTO t VALUES ({row}, {draw.randrange(40)}, '{'n' * draw.randrange(120)}');"
        yield f"DELETE FROM t WHERE id = {row - 30};"
        if draw.random() < 0.2:
            yield f"SELECT sensor, group_concat(note) FROM t WHERE id > {row - draw.randrange(30)} GROUP BY 1;"


def _documents(draw: random.Random) -> Iterator[str]:
    """JSON documents that are replaced and searched."""
    yield "CREATE TABLE d (key INTEGER PRIMARY KEY, body TEXT);"
    for _ in range(12_000):
        values = ",".join(str(draw.randrange(10**6)) for _ in range(min(int(draw.expovariate(1 / 12)), 120)))
        yield f"REPLACE INTO d VALUES ({draw.randrange(24)}, json_object('values', json_array({values})));"
        if draw.random() < 0.4:
            yield f"SELECT value FROM d, json_each(body, '$.values') WHERE d.key = {draw.randrange(24)} ORDER BY 1;"


def record_steady(folder: Path, seed: int) -> dict[str, Path]:
    """Each makes from one to three million heap calls."""
    python, traces = [sys.executable, "-S", str(WORKLOADS / "steady_python.py")], {}
    commands = {
        "lua sensors": ["lua5.4", str(WORKLOADS / "sensor_hub.lua"), "120000", str(seed)],
        "lua game": ["lua5.4", str(WORKLOADS / "arena_game.lua"), "70000", str(seed)],
        "python server": [*python, "server", "22000", str(seed)],
        "python jobs": [*python, "jobs", "16000", str(seed)],
        "perl sessions": ["perl", str(WORKLOADS / "sessions.pl"), "100000", str(seed)],
    }
    for name, statements in (("sqlite readings", _readings), ("sqlite documents", _documents)):
        (script := folder / f"{name}.sql").write_text("\n".join(statements(random.Random(seed))))
        commands[name] = ["sqlite3", "-init", "/dev/null", ":memory:", ".output /dev/null", f".read '{script}'"]
    os.environ.update(PYTHONMALLOC="malloc", PYTHONHASHSEED="0", PERL_HASH_SEED="0", LC_ALL="C")
    for name, command in commands.items():
        traces[name] = folder / f"{name} {seed}.parquet"
        if record(command, traces[name]).exit_status:
            sys.exit(f"{name} failed")
    return traces
