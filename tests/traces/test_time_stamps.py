"""Stamps are written with Python's own calendar, and must come back as the same intervals."""

import random
from datetime import datetime, timedelta

import pytest

from alloclab.traces.prepare import convert
from alloclab.traces.prepared import NOTE_KINDS

OWN = {"alloc_pattern": r"got (?P<size>\d+) at (?P<address>\w+)", "free_pattern": r"gave (?P<address>\w+)"}
# {t} is a date; {ms} and {s} count from boot. Each goes with the step of its clock, in milliseconds.
STAMPS = {
    "{t:%H:%M:%S}.{milli:03} -> ": 1,  # Arduino
    "[{t:%Y-%m-%d %H:%M:%S}] ": 1000,  # minicom
    "[{t:%a %b %d %H:%M:%S}.{milli:03} {t:%Y}] ": 1,  # Tera Term
    "[{days} {clock}.{milli:03}] ": 1,
    "{t:%b %e %H:%M:%S} ": 1000,  # ts
    "{t:%Y-%m-%dT%H:%M:%S.%f}Z [INFO] ": 1,
    "INFO {t:%Y-%m-%d %H:%M:%S},{milli:03} ": 1,
    "{t:%d/%m/%Y %I:%M:%S %p}: ": 1000,
    "[{s:12.6f}] ": 1,  # dmesg
    "[{hours:02}:{t:%M:%S}.{milli:03},000] <dbg> mem: ": 1,  # Zephyr
    "[Trace]\t({s:.3f}, +2)\t ": 1,
    "{level} ({ms}) heap: ": 1,
    "[{ms:6}][{level}][main.cpp:7] ": 1,
    "[{ms} ms] ": 1,
    "heap: time_us={ms}000 ": 1,
}


def calls(count, alloc="malloc(24) = {:#x}", free="free({:#x})"):
    return [(free if n % 2 else alloc).format(0x20001008 + n // 2 * 32) for n in range(count)]


def stamped(stamp, times_ms, lines, start=datetime(2027, 12, 31, 23)):
    def fields(ms):
        t, hours = start + timedelta(milliseconds=ms), ms // 3_600_000
        uptime = {"days": hours // 24, "hours": hours, "clock": f"{hours % 24:02}:{t:%M:%S}", "s": ms / 1000}
        return {"t": t, "ms": ms, "milli": ms % 1000, "level": "IWD"[ms % 3]} | uptime

    return "".join(f"{stamp.format(**fields(ms))}{line}\n" for ms, line in zip(times_ms, lines, strict=True))


def milliseconds(times):
    return [None if time is None else (time - times[0]) / 10**6 for time in times]


def assert_healthy(trace):
    assert (trace.problems.keys() - NOTE_KINDS, trace.summary.doubts) == (set(), [])


@pytest.mark.parametrize("stamp", STAMPS)
def test_each_clock_across_midnights_and_new_year(load, beside, small_batches, stamp):
    rng = random.Random(1)
    times = [0, *sorted(rng.randrange(0, 3 * 86_400_000, STAMPS[stamp]) for _ in range(79))]
    trace = load(stamped(stamp, times, calls(80)))
    assert (milliseconds(beside("time_ns")), trace.summary.duration_ns) == (times, times[-1] * 10**6)
    assert_healthy(trace)


def test_a_leap_day_in_dates_with_no_year(load, beside):
    times = [hours * 3_600_000 for hours in range(0, 72, 6)]
    load(stamped("{t:%b %e %H:%M:%S} ", times, calls(12), datetime(2028, 2, 28, 1)))
    assert milliseconds(beside("time_ns")) == times


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("stamp", ["[{ms:08}] ", "{ms}: ", "[7] tick={ms} ", "{ms},"])
def test_ticks_need_their_rate_and_may_wrap(load, beside, stamp, bits):
    ticks = [2**bits - 500 + 70 * n for n in range(20)]
    lines = calls(20, "malloc,{:#x},24", "free,{:#x},")
    log = "ticks,op,ptr,size\n" * (stamp == "{ms},") + stamped(stamp, [tick % 2**bits for tick in ticks], lines)
    trace = load(log)
    assert (trace.summary.duration_ns, beside("time_ns")) == (None, [])
    assert "--read tick_rate=" in trace.message("no_tick_rate")
    assert_healthy(load(log, tick_rate=32768))
    assert beside("time_ns") == pytest.approx([tick * 10**9 / 32768 for tick in ticks], rel=0, abs=1)


def test_ticks_with_a_rate_go_before_a_terminals_clock(load, beside):
    load(stamped("{t:%H:%M:%S}.{milli:03} -> [{ms}] ", [0, 3, 4, 9], calls(4)), tick_rate=100)
    assert milliseconds(beside("time_ns")) == [0, 30, 40, 90]


def test_ticks_that_stand_still_during_start_up(load):
    log = stamped("[{ms}] ", [0] * 200 + [1, 1, 2, 3], calls(204))
    assert "no_tick_rate" in load(log).problems
    assert load(log, tick_rate=1000).summary.duration_ns == 3 * 10**6


def test_numbers_that_are_no_times(load, refusal):
    for stamp, numbers in (("{ms} ", range(8)), ("[{ms}] ", [5, 90, 7, 90, 5, 7, 5, 90]), ("[{ms}] ", [4100] * 8)):
        trace = load(stamped(stamp, numbers, calls(8, "malloc(24) = {:#x} in 1.25 ms")))
        assert ("time_ns" in trace.summary.side_columns, "no_tick_rate" in trace.problems) == (False, False)
    assert "`tick_rate` does not apply" in refusal("\n".join(calls(4)), tick_rate=100)


@pytest.mark.parametrize("stamp", ["I ({ms}) heap: ", "{t:%H:%M:%S}.{milli:03} > "])
def test_a_reset_goes_on_from_the_last_stamp(load, beside, stamp, tmp_path):
    runs = [
        stamped(stamp, times, calls(4), datetime(2027, 1, 1)) for times in ([9, 20, 30, 50_000_000], [5, 6, 7, 105])
    ]
    load("rst:0xc (SW_CPU_RESET)\n".join(runs))
    expected = [0, 11, 21, 49_999_991, 49_999_991, 49_999_992, 49_999_993, 50_000_091]
    assert milliseconds(beside("time_ns")) == expected
    convert(tmp_path / "input", tmp_path / "native")
    assert load(tmp_path / "native").problems.keys() - NOTE_KINDS == {"reset"}
    assert milliseconds(beside("time_ns")) == expected


def test_garbled_stamps_jitter_and_a_clock_that_is_set_back(load, beside):
    times = [50_000, 50_010, 5_020, 50_030, 950_040, 50_050, 50_049, 50_060, 40_000, *[40_005] * 11]
    assert_healthy(load(stamped("[{s:.3f}] ", times, calls(20))))
    assert milliseconds(beside("time_ns")) == [0, 10, None, 30, None, 50, 50, 60, 60, *[65] * 11]


def test_patterns_of_the_users_own(load, beside):
    lines = calls(4, "got 24 at {:#x}", "gave {:#x}")
    load(stamped("[{s:.3f}] ", [0, 5, 7, 20], lines), **OWN)
    assert milliseconds(beside("time_ns")) == [0, 5, 7, 20]
    timed = {field: rf"@(?P<time>\S+) {pattern}" for field, pattern in OWN.items()}
    load(stamped("[1.500] @{ms} ", [0, 1, 2, 3], lines), tick_rate=100, **timed)
    assert milliseconds(beside("time_ns")) == [0, 10, 20, 30]
    assert "no_tick_rate" in load(stamped("@{ms} ", [0, 1, 2, 3], lines), **timed).problems
    assert "'noon'" in load(stamped("@noon ", range(4), lines), **timed).message("unread_time")


@pytest.mark.parametrize(
    ("name", "duration_ms"),
    [("serial_csv_time.log", 35), ("serial_ansi.log", 60), ("nuttx.log", 21), ("esp_sysview.log", 5)],
)
def test_producers(load, logs, name, duration_ms):
    assert load(logs / name).summary.duration_ns == duration_ms * 10**6


@pytest.mark.parametrize(
    ("cells", "microseconds"),
    [
        ("900 1.700 2.450", [900_000, 1_700_000, 2_450_000]),
        ("1.700 999.999 1.000.001", [1_700_000, 999_999_000, 1_000_001_000]),
        ("0.900 1.700 2.450", [900, 1700, 2450]),
        ("0,9 1,7 2", [900, 1700, 2000]),
        ("0,9 1,725 2.450,5", [900, 1725, 2_450_500]),
        ("900 1'700", [900_000, 1_700_000]),
        ("1.700 2.450 3.000", []),
    ],
)
def test_a_column_of_times_shows_what_its_marks_mean(load, beside, cells, microseconds):
    trace = load("op;id;size;time_ms\n" + "".join(f"alloc;{n};8;{cell}\n" for n, cell in enumerate(cells.split())))
    assert beside("time_ns") == [1000 * time for time in microseconds]
    assert ("unread_time" in trace.problems) == (not microseconds)
