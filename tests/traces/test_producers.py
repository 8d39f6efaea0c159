"""A sample of each producer's output gives its known answer, and so do the quirks that are in the producer's source."""

import json
import pickle
import subprocess
import sys

import pytest

from alloclab.traces.prepared import NOTE_KINDS

S7 = [("alloc", 100), ("alloc", 200), ("free", 100), ("alloc", 300), ("realloc", 400), ("free", 300), ("free", 400)]
S6 = [*S7[:4], ("free", 200), ("free", 300)]
HISTORIES = {
    **{f"serial_{name}.log": S7 for name in ("plain", "arrow", "bare_hex", "arduino_time", "ansi")},
    **{f"serial_{name}.log": S6 for name in ("pvport", "words", "glued", "csv_chatter", "csv_time")},
    **dict.fromkeys(["mbed.log", "lvgl8.log", "lvgl9.log", "logalloc_raw.log", "logalloc_munged.log"], S7),
    "esp_sysview.log": S6,
}
# Events, peak, and the problems other than notes.
FIGURES = {
    "serial_reboot.log": (6, 5120, {"reset"}),
    "serial_csv_reboot.log": (6, 5120, {"reset", "skipped_line"}),
    "zephyr_listener.csv": (5, 704, set()),
    "rtthread.log": (6, 498, set()),
    "torch_snapshot.pickle": (6, 56_000, set()),
    "torch_profile.json": (6, 5120, set()),
    "vg321-realloc-zero.log": (4, 100, set()),
    "vg324-valloc.log": (2, 100, {"hidden_size", "unknown_free"}),
    "vg324-reallocarray.log": (2, 100, set()),
    "vg324-failed-posix-memalign.log": (2, 100, {"failed_call"}),
    "memalign24.ltrace": (2, 1000, set()),
    "memalign24.valgrind.log": (2, 1000, set()),
    "parts.parquet": (5, 5128, set()),
    "float32-size.parquet": (5, 805_306_496, set()),
    "lifetimes-timedelta.parquet": (4, 500, set()),
    "polars-int128.parquet": (5, 5128, set()),
}
REFUSALS = {
    **dict.fromkeys(["esp_dump_all.log", "esp_dump_leaks.log"], "heap_trace_dump, which is not a trace"),
    **dict.fromkeys(["lua_alloc.csv", "wee.trace"], "To read an unknown format, give patterns of your own"),
    **dict.fromkeys(["vg322-aligned-alloc.log", "vg322-posix-memalign.log", "vg323-mispaired.log"], "3.21 to 3.23"),
    "ltrace_wrong_names.log": "-e '*alloc*+free+*memalign+_Zn*+_Zd*-@libc.so*'",
    "float32-id.parquet": "has lost digits",
}


@pytest.mark.parametrize("name", HISTORIES)
def test_samples_of_the_two_usual_histories(load, logs, name):
    trace = load(logs / name)
    assert (trace.history, trace.summary.doubts) == (HISTORIES[name], [])
    assert trace.summary.failed_requests == (name == "mbed.log")


@pytest.mark.parametrize("name", FIGURES)
def test_other_samples(load, logs, name):
    trace = load(logs / name)
    assert (*trace.figures, trace.problems.keys() - NOTE_KINDS) == FIGURES[name]


@pytest.mark.parametrize("name", REFUSALS)
def test_samples_that_are_refused(refusal, logs, name):
    assert REFUSALS[name] in refusal(logs / name)


def test_details_of_the_samples(load, logs):
    assert "valloc" in load(logs / "vg324-valloc.log").summary.doubts[0]
    assert load(logs / "memalign24.ltrace").summary.max_align == 32
    assert load(logs / "duckdb-interval.parquet").summary.duration_ns == 10**6
    assert "memalign or pvalloc" in load("v 10400 3\n+ a 1 10\n- 20\n").message("unknown_free")


@pytest.mark.parametrize("name", [name for name in FIGURES | HISTORIES if name.startswith(("vg", "lvgl", "rt"))])
def test_calls_of_several_lines_wherever_a_batch_ends(load, logs, name, monkeypatch):
    whole = load(logs / name)
    monkeypatch.setattr("alloclab.traces.streams.BLOCK_BYTES", 16)
    assert (load(logs / name).rows, load(logs / name).problems) == (whole.rows, whole.problems)


def test_freertos_sizes_are_blocks(load, refusal, logs):
    named = load(logs / "freertos_macro_names.csv")
    assert (named.figures, named.summary.peak_block_bytes) == ((4, 320 - 2 * 8), 320)
    assert load(logs / "freertos_macro_names.csv", block_header=0).figures == (4, 320)
    assert load("traceMALLOC(0x7f0000001010, 112)\n").figures == (1, 96)

    assert "block_header=8" in load(logs / "freertos_block_sizes.csv").summary.doubts[0]
    told = load(logs / "freertos_block_sizes.csv", block_header=8)
    assert (told.history, told.summary.doubts) == ([("alloc", 16)] * 20 + [("free", 16)] * 20, [])
    assert "free_size" not in told.problems
    assert "line 2: a block of 24 bytes cannot hold" in refusal(logs / "freertos_block_sizes.csv", block_header=32)


def test_heap_4_needs_no_more_than_the_blocks_that_it_logged(logs):
    options = ["--allocator", "freertos_heap4", "--target", "word=4,align=8", "--read", "block_header=8", "--json"]
    command = [sys.executable, "-m", "alloclab", "size", logs / "freertos_block_sizes.csv", *options]
    answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert answer["min_arena_bytes"] == 20 * 24 + 8  # and its end marker


def test_a_table_of_bare_hexadecimal(load, refusal):
    text = "op,ptr,size\ntraceMALLOC,3ffb1000,70\ntraceMALLOC,20001000,c8\ntraceMALLOC,0,0\n"
    assert "size_base=16" in refusal(text)
    trace = load(text, size_base=16, addresses="0x3ffb0000+64KiB")
    assert (trace.history, trace.summary.doubts[0][:15]) == ([("alloc", 0x70 - 8)], "Requests failed")


@pytest.mark.parametrize(
    "text", ['{"temp": 21, "id": 4}\n', "boot\nA 12\nup\ndown\nleft\n", "addr size\nx=1\ny=2\n", b"\x01\0\x93\x07" * 3]
)
def test_other_files_are_called_unknown(refusal, text):
    assert "To read an unknown format" in refusal(text)


def test_nuttx(load, refusal, logs):
    sample = load(logs / "nuttx.log")
    assert (sample.summary.events, sample.summary.peak_block_bytes, sample.summary.failed_requests) == (6, 512, 1)
    assert sample.summary.peak_live_bytes == 512 - 2 * 4

    run = (
        "mm_addregion: [Umem] Region 1: base=0x20002000 size=4096\n"
        "mm_addregion: [Kmem] Region 1: base=0x20004000 size=4096\n"
        "mm_addregion: [Umem] Region 2: base=0x60000000 size=4096\n"
        "mm_malloc: Allocated 0x20004010, size 32\nmm_malloc: Allocated 0x20002010, size 208\n"
        "mm_memalign: Aligned 20002010 to 20002040, size 80\nmm_free: Freeing 0x20002040\n"
        "mm_malloc: Allocated 0x60000010, size 48\n"
    )
    assert "Umem (4 calls), Kmem (1 calls)" in refusal(run)
    user = load(run, heap="umem")
    assert (user.history, user.summary.doubts) == ([("alloc", 204), ("realloc", 76), ("free", 76), ("alloc", 44)], [])
    twice = load(run * 2, addresses="0x20004000+4096")
    assert (twice.history, twice.problems["reset"]) == ([("alloc", 28), ("free", 28), ("alloc", 28)], (1, "line 9"))


def test_lvgl_failures_and_its_block_of_no_bytes(load):
    lines = [
        *["lv_mem_alloc: allocating 0 bytes", "lv_mem_alloc: using zero_mem"],
        *["lv_mem_alloc: allocating 40 bytes", "lv_mem_alloc: allocated at 0x20001008"],
        *["lv_mem_alloc: allocating 9000 bytes", "lv_mem_alloc: couldn't allocate memory (9000 bytes)"],
        *["lv_mem_alloc: used:     48 (  1 %), frag:   0 %, biggest free:   4000", "lv_mem_alloc: allocated at (nil)"],
        *["lv_realloc: reallocating 0x20001008 with 8000 size", "lv_realloc: couldn't reallocate memory"],
        *["lv_realloc: reallocating 0 with 16 size", "lv_realloc: reallocated at 20001040"],
        *["lv_mem_free: freeing 0x20000010", "lv_mem_free: freeing 0x20000010", "lv_free: freeing 0x20001008"],
    ]
    trace = load("".join(f"[Trace]\t(1.100, +2)\t {line} lv_mem.c:70\n" for line in lines))
    assert trace.history == [("alloc", 40), ("alloc", 16), ("free", 40)]
    assert trace.problems == {"failed_call": (2, "line 5"), "live_at_end": (1, "line 11")}


def test_esp_idf_report_repeats_the_leaks(load, refusal):
    call = '[0.002244575] HEAP: Allocated 7 bytes @ 0x3ffaffd8 from task "alloc" on core 0 by:\n/src/main.c:47\n'
    report = f"=============== HEAP TRACE REPORT ===============\nProcessed 14 heap events.\n{call}"
    assert load(call + report).history == [("alloc", 7)]
    assert "with -p" in refusal(report)


def test_a_process_is_chosen(load, refusal):
    text = "1 1 memalign(64,10)=#1\n2 1 valloc(20)=#1\n1 2 jemalloc_stats()\n1 2 free(#1)\n"
    assert "`--read process=1`" in refusal(text)
    assert load(text, process=1).rows == [("alloc", 0, 10, 64), ("free", 0, 10, 0)]
    assert load(text, process=2).rows == [("alloc", 0, 20, 4096)]
    assert "there is no process 3" in refusal(text, process=3)
    assert load("--1-- malloc(10) = 0x100\n--2-- malloc(5) = 0x100\n", process=2).history == [("alloc", 5)]
    assert "does not apply" in refusal("a 1 8\n", process=2)


def test_a_table_with_several_heaps(load):
    text = "op,id,size,device\nalloc,1,10,cuda:0\nalloc,2,20,cuda:1\nfree,2,,cuda:1\n"
    assert (load(text).figures, len(load(text).summary.doubts)) == ((3, 30), 1)
    assert load(text, device=1).history == [("alloc", 20), ("free", 20)]


def test_memories_far_apart(load):
    text = "malloc(10) = 0x3fc91000\nmalloc(500) = 0x3c100010\nrealloc(0x3fc91000, 900) = 0x3c100400\n"
    assert "(0x3c100000-0x3c110000, 0x3fc90000-0x3fca0000)" in load(text).summary.doubts[0]
    assert load(text, addresses="0x3fc90000-0x3fca0000").history == [("alloc", 10), ("free", 10)]
    assert load(text, addresses="0x3c000000+32MiB").history == [("alloc", 500), ("alloc", 900)]


def test_rows_among_other_output(load, refusal):
    text = (
        'boot\n[1.0] t,op,ptr,size\n[1.1] 5,malloc,0x3ffb1000,100\n"hi\ntemp,21,5,3,1\n> 6,malloc,0x3ffb1070,50\n'
        "rst:0xc (SW_CPU_RESET)\n7,malloc,0x3ffb2000,20\n8,malloc\0,0x3ffb2020,1\n"
    )
    assert load(text).history == [
        ("alloc", 100),
        ("alloc", 50),
        ("free", 100),
        ("free", 50),
        ("alloc", 20),
        ("alloc", 1),
    ]
    unusual = "ptr,size,op\n0x3ffb1000,1,operator new\nwifi: up\n> 0x3ffb1010,2,x\n0x3ffb1000,,Free\nTotal,1\n"
    assert load(unusual).history == [("alloc", 1), ("free", 1)]
    assert len(load("op,ptr,size\nmalloc,0x3ffb1000,1\nm?ll?c,0x3ffb2000,8\n").summary.doubts) == 1
    assert "unknown op 'mmap'" in refusal("op,ptr,size\nmalloc,0x3ffb1000,1\nmmap,0x3ffb2000,8\n")


def test_a_snapshot_with_older_blocks_two_devices_and_an_oom(load, refusal):
    history = [
        {"action": "alloc", "addr": 4096, "size": 10},
        {"action": "free_completed", "addr": 2**40, "size": 700},
        {"action": "oom", "size": 2**34, "device_free": 5},
    ]
    blocks = [{"size": 512, "state": "inactive"}, {"size": 512, "state": "active_pending_free"}]
    snapshot = {"segments": [{"device": 1, "address": 8192, "blocks": blocks}], "device_traces": [history[:1], history]}
    assert "`--read device=cuda:1`" in refusal(pickle.dumps(snapshot))
    trace = load(pickle.dumps(snapshot, 2), device="cuda:1")
    assert trace.history == [("alloc", 512), ("alloc", 700), ("alloc", 10), ("free", 700)]
    assert trace.summary.largest_failed_bytes == 2**34
    assert "_record_memory_history" in refusal(pickle.dumps({"segments": [], "device_traces": [[]]}))
    assert "lacks the key 'action'" in refusal(pickle.dumps({"device_traces": [[{}]]}))
    assert "cut short" in refusal(pickle.dumps(snapshot)[:-9])


def test_a_pickle_that_would_exhaust_memory(refusal, monkeypatch):
    entry, block = {"action": "alloc", "addr": 4096, "size": 1}, {"size": 1, "state": "inactive"}
    assert "stand for 9,000,000 entries" in refusal(pickle.dumps({"device_traces": [[entry] * 3000] * 3000}))
    assert "repeats its lists" in refusal(pickle.dumps({"segments": [{"blocks": [block] * 3000}] * 3000}))
    monkeypatch.setattr("alloclab.traces.readers.pytorch.snapshot.available_memory", lambda: 2**20)
    assert "not enough memory" in refusal(pickle.dumps({"device_traces": [[entry] * 600_000]}))


def test_a_pickle_runs_no_code(refusal, tmp_path):
    class Toucher:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    assert "could run code" in refusal(pickle.dumps({"segments": [Toucher()]}))
    assert not (tmp_path / "touched").exists()


def profile(*events):
    def event(time, change, address, device=1, name="[memory]", **more):
        args = {"Device Type": device, "Device Id": device - 1, "Addr": address, "Bytes": change, **more}
        return {"args": {key: value for key, value in args.items() if value is not None}, "name": name, "ts": time}

    others = [{"name": "aten::mul {x}", "args": {"dims": [[1, 2]]}}, {"ph": "s"}] * 20
    return json.dumps({"traceEvents": [*others, *(event(*one[:-1], **one[-1]) for one in events), *others]})


def test_a_profile_on_one_line_and_out_of_order(load, refusal, small_batches):
    text = profile(
        (2.5, -100, 4096, {}),
        (2.25, 100, 4096, {"Total Allocated": 1130}),
        (3, -30, 8192, {}),
        (4, 7, 64, 0, {}),
        (5, 999, None, 1, "[OutOfMemory]", {}),
    )
    trace = load(text)
    assert trace.history == [("alloc", 30), ("alloc", 100), ("free", 100), ("free", 30)]
    assert (trace.summary.largest_failed_bytes, trace.summary.doubts[0][:11]) == (999, "1,000 bytes")
    assert load(text, device="cpu").history == [("alloc", 7)]
    assert "unfinished_capture" in load(text[:-100].rpartition(",")[0]).problems
    assert "no Addr" in refusal(profile((1, 100, None, {})))
    assert "profile_memory=True" in refusal(profile())
