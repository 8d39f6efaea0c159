"""`record --stacks`, against the stacks that glibc's backtrace finds in the same calls."""

import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from alloclab.traces.record import record
from alloclab.traces.side import SITES_KEY, parse_sites

SOURCE = Path(__file__).parent / "programs" / "stacks.c"
DEEPEST_KEPT = 60

pytestmark = pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="needs Linux and gcc")


def build(folder, *flags):
    common = ["gcc", "-w", "-g", "-O2", "-fomit-frame-pointer", "-pthread", SOURCE, *flags]
    if subprocess.run([*common, "-ldl", "-o", folder / "app"], capture_output=True).returncode and "-m32" in flags:
        pytest.skip("needs gcc-multilib")
    for name, frame in (("small.so", 1000), ("large.so", 3000)):
        subprocess.run([*common, "-shared", "-fPIC", f"-DFRAME_BYTES={frame}", "-o", folder / name], check=True)


def stacks_by_size(path):
    table = pq.read_table(path).to_pydict()
    stacks, _ = parse_sites(pq.read_metadata(path).metadata[SITES_KEY.encode()])
    assert [site is None for site in table["site"]] == [op == "free" for op in table["op"]]
    return {size: stacks[site] for size, site in zip(table["size"], table["site"], strict=True) if site is not None}


@pytest.mark.parametrize("flags", [["-pie", "-fPIE"], ["-no-pie"], ["-m32"]], ids=lambda flags: flags[0])
def test_stacks_are_those_that_backtrace_finds(tmp_path, monkeypatch, capfd, flags):
    build(tmp_path, *flags)
    monkeypatch.chdir(tmp_path)
    recording = record(["./app", "./small.so", "./large.so"], tmp_path / "app.parquet", stacks=True)
    expected = {size: rest for size, *rest in (map(int, line.split()) for line in capfd.readouterr().out.splitlines())}
    found = {size: stack for path, _ in recording.traces for size, stack in stacks_by_size(path).items()}
    assert recording.exit_status == 0 and len(expected) == 1200 + 8
    for size, callers in expected.items():
        # Inlined frames repeat an address. So does recursion, on both sides.
        own, *outer = without_repeats(frame.address for frame in found[size])
        assert [frame.function for frame in found[size] if frame.address == own][-1] == "take"
        if size == 70001:
            assert len(found[size]) >= DEEPEST_KEPT and outer == without_repeats(callers)[: len(outer)]
        elif size == 70003:  # the interrupted frame is given an address one higher, as if it had made a call
            assert outer == [*callers[:2], callers[2] + 1, *callers[3:]]
        else:
            assert outer == without_repeats(callers), size
    assert [found[size][1].module for size in (70005, 70007)] == [
        str(tmp_path / "small.so"),
        str(tmp_path / "large.so"),
    ]


def without_repeats(addresses):
    return [address for address, _ in groupby(addresses)]


def test_stacks_change_nothing_else_and_each_is_kept_once(tmp_path, capfd):
    build(tmp_path)
    command = [str(tmp_path / name) for name in ("app", "small.so", "large.so")]
    record(command, tmp_path / "plain.parquet")
    record(command, tmp_path / "stacks.parquet", stacks=True)
    plain, with_stacks = (pq.read_table(tmp_path / f"{name}.parquet") for name in ("plain", "stacks"))
    assert "site" not in plain.schema.names
    assert plain.select(["op", "size", "thread"]) == with_stacks.select(["op", "size", "thread"])
    site_of = dict(zip(with_stacks["size"].to_pylist(), with_stacks["site"].to_pylist(), strict=True))
    assert all(site_of[80000 + path] == site_of[81024 + path] for path in range(176))


def test_a_fork_does_not_inherit_a_held_lock(tmp_path):
    unwinder = subprocess.check_output(["gcc", "-print-file-name=libgcc_eh.a"], text=True).strip()
    if b"_dl_find_object" not in Path(unwinder).read_bytes():
        pytest.skip("before glibc 2.35 and GCC 12, unwinding takes the loader's lock")
    build(tmp_path)
    recording = record([str(tmp_path / "app"), str(tmp_path / "small.so")], tmp_path / "app.parquet", stacks=True)
    assert recording.exit_status == 0 and len(recording.traces) == 31
    assert all(stacks_by_size(path)[9][0].function == "main" for path, _ in recording.traces[1:])
