"""What a device's history has beyond calls: resets, and requests that failed."""

import pytest

from alloclab.traces.prepare import convert

BOOT = "malloc(100) = 0x20001000\nmalloc(5000) = 0x20001070\n"
AGAIN = "malloc(120) = 0x20001000\nmalloc(5000) = 0x20001080\n"


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"{BOOT}*** Booting Zephyr OS build v3.5.0 ***\n{AGAIN}", 3),
        (f"Thermostat v1.2\n{BOOT}Thermostat v1.2\n{AGAIN}", 4),
        (f"{BOOT}watchdog fired\n{AGAIN}", 3),
        (BOOT + AGAIN, 3),
    ],
)
def test_a_reset_ends_the_blocks_of_its_run(load, text, line):
    trace = load(text)
    assert (trace.figures, trace.problems["reset"]) == ((6, 5120), (1, f"line {line}"))


@pytest.mark.parametrize(
    "later",
    [
        "modem reset\nmalloc(8) = 0x20003000\n",
        "modem reset\nmalloc(8) = 0x20001000\nfree(0x20001070)\n",
        "malloc(8) = 0x20001000\n",
    ],
)
def test_words_and_lost_frees_are_no_reset(load, later):
    assert "reset" not in load(BOOT + later).problems


def test_a_greeting_on_every_page_hides_no_reset(load):
    page = "tick\nmalloc(8) = 0x20003000\nfree(0x20003000)\n"
    trace = load(f"tick\n{BOOT}{page * 300}{AGAIN}")
    assert (trace.summary.peak_live_bytes, trace.problems["reset"]) == (5120, (1, "line 904"))


def test_a_repeated_header_is_a_reset_only_if_blocks_collide(load):
    page = "op,id,size\nalloc,{},10\nalloc,{},10\n"
    assert load(page.format(1, 2) + page.format(3, 4)).figures == (4, 40)
    assert load(page.format(1, 2) + page.format(1, 3)).figures == (6, 20)


def served(load, *calls):
    return load("op,ptr,size,new_ptr\n" + "\n".join(calls) + "\n", serve_failed=True)


def test_the_heap_that_would_have_served_a_failed_request(load, logs):
    plain, with_failed = load(logs / "failed_request.csv"), load(logs / "failed_request.csv", serve_failed=True)
    assert (plain.summary.peak_live_bytes, with_failed.summary.peak_live_bytes) == (4500, 9500)
    assert (plain.summary.failed_requests, plain.summary.largest_failed_bytes) == (1, 9000)
    assert "stay live" in plain.summary.failed_assumption


def test_retries_are_one_request(load):
    loop = ["malloc,0x0,900", "malloc,0x1000,10", "free,0x1000"] * 3
    trace = served(load, *loop, "malloc,0x2000,900")
    assert trace.history == [("alloc", 900), *[("alloc", 10), ("free", 10)] * 3, ("free", 900), ("alloc", 900)]
    assert served(load, "malloc,0x0,800", "malloc,0x0,400", "malloc,0x1000,200").summary.peak_live_bytes == 1000


def test_other_failures_are_served_beside_the_largest(load):
    trace = served(load, "malloc,0x0,900", "malloc,0x1000,1", "malloc,0x0,50", "malloc,0x2000,2", "malloc,0x0,1000")
    assert [size if op == "alloc" else -size for op, size in trace.history] == [900, 1, 50, -50, 2, -900, 1000]


def test_a_failed_realloc_grows_its_block_and_absurd_requests_stay_out(load):
    absurd = [f"malloc,0x0,{size}" for size in (2**32 - 1, 2**31, 2**64 - 1, 0)]
    trace = served(load, "malloc,0x1000,10", *absurd, "realloc,0x1000,700,0x0", "free,0x1000")
    assert (trace.history, trace.summary.failed_requests) == ([("alloc", 10), ("realloc", 700), ("free", 700)], 1)


def test_converting_keeps_failures_resets_and_doubts(load, tmp_path, small_batches):
    run = f"{BOOT}realloc(0x20001070, 7000) = 0x0\nmalloc(900) = 0x0\nmalloc(3\nrst:0xc (SW_CPU_RESET)\n"
    (tmp_path / "log").write_text(run * 40 + "malloc(20000) = 0x0\n")
    convert(tmp_path / "log", tmp_path / "native")
    for serve in (False, True):
        before, after = (load(tmp_path / name, serve_failed=serve) for name in ("log", "native"))
        assert (sorted(after.history), after.figures) == (sorted(before.history), before.figures)
        assert (after.summary.failed_requests, after.summary.doubts) == (81, before.summary.doubts)
    assert after.summary.peak_live_bytes == 20000


def test_floors(load):
    trace = load("op,id,size\nalloc,1,0\nalloc,2,17\nrealloc,2,33\nfree,2\nrealloc,1,1\nalloc,3,8\nalloc,4,8\n")
    floors = trace.summary.floor_bytes
    assert [floors[align] for align in ("1", "8", "16", "64", "4096")] == [34, 48, 64, 192, 3 * 4096]
