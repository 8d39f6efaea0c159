"""Recording real programs that do one job and end, so that their heaps grow and are torn down."""

import subprocess
import sys
from pathlib import Path

from benchmarks.workloads.large import record_command, record_compiler

PYTHON = {
    "python imports": "import argparse, asyncio, decimal, email.mime.text, json, unittest, xml.dom.minidom",
    "python json": "import json; json.loads(json.dumps([{n: 'x' * (n % 40)} for n in range(30000)], indent=1))",
    "python compile": "import argparse, ast; compile(ast.parse(open(argparse.__file__).read()), 'copy', 'exec')",
}
PERL = {
    "perl pod": 'use Pod::Text; use Getopt::Long; Pod::Text->new->parse_from_file($INC{"Getopt/Long.pm"}, "/dev/null")',
    "perl words": 'my %seen; $seen{$_ * 7919 % 20011 . "w" x ($_ % 9)}++ for 1 .. 90000; my @sorted = sort keys %seen',
}
TREES = """
local function tree(depth) return depth == 0 and {} or {tree(depth - 1), tree(depth - 1)} end
local kept = tree(13)
for _ = 1, 20 do tree(11) end
"""
BULK_LOAD = """
CREATE TABLE t AS SELECT value AS a, printf('%.*c', value % 80 + 1, 'x') || value AS b FROM generate_series(1, 30000);
CREATE INDEX by_b ON t (b); UPDATE t SET b = b || 'y' WHERE a % 3 = 0;
"""


def record_batch(folder: Path) -> dict[str, Path]:
    gcc, source = subprocess.check_output(["g++", "-print-prog-name=cc1plus"], text=True).strip(), folder / "source.ii"
    subprocess.run(["g++", "-E", Path(__file__).with_name("inventory.cpp"), "-o", source], check=True)
    commands = {
        "g++": [gcc, "-quiet", "-O2", "-fpreprocessed", str(source), "-o", "/dev/null"],
        **{name: [sys.executable, "-S", "-c", script] for name, script in PYTHON.items()},
        **{name: ["perl", "-e", script] for name, script in PERL.items()},
        "lua trees": ["lua5.4", "-e", TREES],
        "sqlite bulk load": ["sqlite3", "-init", "/dev/null", ":memory:", BULK_LOAD],
    }
    repeatable = {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0"}
    traces = {name: record_command(line, folder / f"{name}.parquet", **repeatable) for name, line in commands.items()}
    return {"clang": record_compiler(folder / "clang.parquet"), **traces}
