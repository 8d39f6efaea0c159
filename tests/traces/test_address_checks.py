"""Real placements raise no doubt, and the same logs with sizes or frees spoilt do."""

import gzip
import random
import re
from pathlib import Path

import polars as pl
import pytest

from alloclab.traces import normalise
from alloclab.traces.addresses import overlaps
from alloclab.traces.doubts import FROM_ADDRESSES
from alloclab.traces.prepare import convert

LUA = Path(__file__).parents[2] / "traces" / "lua.parquet"
SIZE = r"\d+(?=\) =)"


@pytest.fixture(params=["newlib_nano_4", "threadx_byte_pool", "glibc"])
def real(request, logs):
    """The lines of a log whose addresses a real allocator chose."""
    if request.param != "glibc":
        return gzip.decompress((logs / f"{request.param}.log.gz").read_bytes()).decode().splitlines()
    forms = {"alloc": "malloc({1}) = {0:#x}", "free": "free({0:#x})", "realloc": "realloc({0:#x}, {1}) = {2:#x}"}
    calls = pl.read_parquet(LUA, columns=["op", "id", "size", "new_id"]).head(900)
    return [forms[op].format(*rest) for op, *rest in calls.iter_rows()]


def text(lines):
    return "\n".join(lines) + "\n"


def has_overlap(lines):
    """By comparing each new block with every live one."""
    live = {}
    for line in lines:
        numbers = [int(number, 0) for number in re.findall(r"\b\d\w*", line)]
        if not line.startswith("malloc"):
            live.pop(numbers[0], None)
        if not line.startswith("free"):
            size, start = numbers[-2:]
            if any(start < other + length and other < start + size for other, length in live.items()):
                return True
            live[start] = size
    return False


def test_sizes_that_are_all_misread_are_a_doubt_with_their_cause(load, real):
    rng = random.Random(1)
    assert load(text(real)).summary.doubts == []
    misreadings = [
        (lambda size: 2 * size, "sizes seem to be read too large"),
        (lambda size: size + 16, "sizes seem to be read too large"),
        (lambda size: size // 4, "Sizes seem to be misread, or in words"),
        (lambda _: rng.randrange(1, 8), "Sizes seem to be misread"),
    ]
    for misread, cause in misreadings:
        spoilt = re.sub(SIZE, lambda size, misread=misread: str(misread(int(size[0]))), text(real))
        assert cause in " ".join(load(spoilt).summary.doubts)


def test_one_spoilt_call_is_a_doubt_wherever_blocks_then_overlap(load, real):
    rng, found = random.Random(2), 0
    for _ in range(10):
        lines, at = list(real), rng.randrange(len(real) * 3 // 4)
        dropped = lines[at].startswith("free")
        lines[at : at + 1] = [] if dropped else [re.sub(SIZE, lambda size: str(4 * int(size[0]) + 64), lines[at])]
        doubts = " ".join(load(text(lines)).summary.doubts)
        assert ("handed out while still live" in doubts) == has_overlap(lines)
        assert not (doubts and dropped) or "Frees or resets seem to be missing" in doubts
        found += bool(doubts)
    assert found >= 7


def test_a_free_missed_between_the_stretches_that_are_checked_is_still_found(load, small_batches, monkeypatch):
    monkeypatch.setattr(overlaps, "WHOLE_EVENTS", 100)
    monkeypatch.setattr(overlaps, "SHORTEST_STRETCH", 10)
    monkeypatch.setattr(normalise, "LOOKAHEAD", 20)
    pairs = ["malloc(100) = 0x20001008", "free(0x20001008)"] * 500
    assert load(text(pairs)).summary.doubts == []
    pairs.insert(300, "malloc(8) = 0x20001020")
    assert "overlap 8 at 0x20001020 (line 301)" in load(text(pairs)).summary.doubts[0]


def test_a_whole_recording_raises_no_doubt(load):
    assert load(LUA).summary.doubts == []


def test_threads_may_log_a_free_late_but_one_thread_may_not(load):
    def table(other):
        rows = ["alloc,0x7f0000001000,64,1", f"alloc,0x7f0000001010,8,{other}", "alloc,0x7f0000001040,8,1"]
        rows += ["free,0x7f0000001000,,1", "free,0x7f0000001010,,1"]
        return text(["op,ptr,size,tid", *rows, *["alloc,0x7f0000001000,8,1", "free,0x7f0000001000,,1"] * 300])

    assert load(table(2)).summary.doubts == []
    assert load(table(1)).problems["overlap"] == (1, "line 3")


def test_a_realloc_logged_as_an_alloc_and_then_a_free_is_no_overlap(load):
    assert not load("malloc(100) = 0x20001048\nmalloc(150) = 0x20001008\nfree(0x20001048)\n").summary.doubts


def test_a_realloc_without_its_free_is_a_doubt_that_convert_keeps(load, logs, tmp_path):
    (doubt,) = load(logs / "esp_hooks_realloc.log").summary.doubts
    assert "280 bytes at 0x3ffb1008 (line 7) overlap 200 at 0x3ffb1078 (line 2)" in doubt
    assert "no free when realloc moves a block" in doubt
    convert(logs / "esp_hooks_realloc.log", tmp_path / "native")
    assert load(tmp_path / "native").summary.doubts == [doubt]


def test_a_stretch_that_is_never_handed_out(load, logs):
    assert "0x20000144-0x20002098" in load(logs / "calloc_unlogged.log").summary.doubts[0]
    assert not load(logs / "calloc_unlogged.log", addresses=["0x20000000+1KiB", "0x20002000+1KiB"]).summary.doubts
    aligned = "malloc(100) = 0x200000e0\nmemalign(8192, 200) = 0x20002000\n"
    from_both_ends = "malloc(100) = 0x200000e0\nmalloc(40) = 0x200020c8\nmalloc(40) = 0x20002098\n"
    for log in (aligned, from_both_ends):
        assert not load(log).problems.keys() & set(FROM_ADDRESSES)


@pytest.mark.parametrize("reading", [{}, {"alloc_pattern": r"\((?P<size>\d+)\) = (?P<address>\w+)"}])
def test_a_skipped_line_with_a_live_address(load, reading):
    reading = reading and reading | {"free_pattern": r"free\((?P<address>\w+)"}
    log = "malloc(100) = 0x20001008\n{}\nmalloc(8) = 0x20001078\nfree(0x20001078)\n"
    assert "'give 0x20001008 back'" in load(log.format("give 0x20001008 back"), **reading).summary.doubts[0]
    assert not load(log.format("write to 0x40001008, later 0x20001078"), **reading).summary.doubts
    log += "free(0x20001008)\n"
    assert not load(log.format("receiving into 0x20001008"), **reading).summary.doubts
    assert "seem to resize" in load(log.format("grow 0x20001008 to 104"), **reading).summary.doubts[0]
