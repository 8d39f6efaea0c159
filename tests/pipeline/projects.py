"""A small project on which the real workflow runs."""

import os
import signal
import subprocess
import sys

import duckdb

from alloclab.project import create_project
from support import write_csv

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "8"]
ROWS = [("alloc", 1, 100), ("alloc", 2, 3000), ("realloc", 1, 700), ("free", 2), ("alloc", 3, 50, 64), ("free", 1)]


class Project:
    def __init__(self, folder, config):
        self.folder = folder
        create_project(folder)
        for example in (folder / "traces").glob("*.parquet"):
            example.unlink()
        self.configure(config)

    def configure(self, config):
        (self.folder / "config.yaml").write_text(config + "\nsaturation: {requests: 500}\n")

    def add_trace(self, name, rows=ROWS):
        return write_csv(self.folder / "traces" / name, rows)

    def run(self, *arguments, succeeds=True, **options):
        """Gives all that the terminal showed."""
        self._stored = self._results()
        done = subprocess.run(
            [*SNAKEMAKE, *arguments],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    def kill_at(self, message):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(SNAKEMAKE, cwd=self.folder, start_new_session=True, **pipes) as run:
            assert any(message in line for line in run.stdout)
            os.killpg(run.pid, signal.SIGKILL)

    def _results(self):
        return {(file, file.stat().st_mtime_ns) for file in (self.folder / ".alloclab" / "results").glob("*.parquet")}

    def replays(self):
        """How many results the last run wrote: two, untimed and timed, for each trace and allocator."""
        return len(self._results() - self._stored)

    def query(self, sql):
        with duckdb.connect(self.folder / "results.duckdb", read_only=True) as database:
            return database.execute(sql).fetchall()
