"""Logs that the general reader takes with no dialect of their own, and lines that leave a realloc's order open."""

import io
import random
import shlex
import zipfile

import pytest

from tests.traces.test_printf_logs import ALLOCS, FREES, assert_read_back, write_log


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("android_record_allocs_times.txt", (9, 5700)),
        ("bcc_memleak.log", (6, 500)),
        ("curl_memdebug.log", (9, 4700)),
        ("micropython_malloc.log", (7, 700)),
        ("rmm_failure.csv", (4, 3072)),
        ("titled_columns.log", (6, 500)),
        ("wolfssl_memory_log.log", (6, 500)),
    ],
)
def test_known_answers(load, logs, name, figures):
    trace = load(logs / name)
    assert (trace.figures, trace.summary.doubts) == (figures, [])


def test_what_the_samples_leave_out(load, logs):
    assert load(logs / "rmm_failure.csv", serve_failed=True).summary.peak_live_bytes == 1_051_648
    assert load("7: malloc 0xb4001000 16777216 1700000000900 1700000001020\n").history == [("alloc", 2**24)]
    assert load("Alloc: 0x20001008 -> 100 at GetLength:55\n").history == [("alloc", 100)]
    assert "unread_call" in load('malloc(8) = 0x20001008\nstrdup("id 55") = 0x20001018\n').problems
    entered, exited = "alloc entered, size = {}\n".format, "alloc exited, size = {}, result = {}\n".format
    threads = load(entered(8) + entered(9) + exited(8, "5f01a10") + exited(9, "5f01a20"))
    assert (threads.figures, threads.summary.doubts) == ((2, 17), [])


@pytest.mark.parametrize(
    "spelling", ["realloc {q:#x} {p:#x} {n}", "realloc({q:#x}, {p:#x}, {n})", "realloc({p:#x}, {q:#x}, {n})"]
)
def test_the_addresses_tell_which_pointer_is_new(load, small_batches, spelling):
    spellings = {"alloc": ALLOCS[:1], "free": FREES[:1], "realloc": [spelling]}
    assert_read_back(load, *write_log(random.Random(1), 200, spellings, [""], []))


def test_the_first_realloc_is_shown_and_orders_that_stay_open_are_refused(load, refusal):
    start = "malloc 100 : 0x20001008\nmalloc 8 : 0x20001070\n"
    for sizes in ("100, 400", "400, 100"):
        shown = load(f"{start}realloc 0x20001008, {sizes} : 0x20001080\n").message("first_realloc")
        assert shown.endswith("is read as a realloc of 0x20001008 to 400 bytes at 0x20001080")
    assert "line 3: 'realloc 0x20001008, 4, 50" in refusal(f"{start}realloc 0x20001008, 4, 50 : 0x20001080\n")
    assert "two ways" in refusal(f"{start}realloc 0x20001008 0x20001080 9\nrealloc 0x20001090 0x20001070 9\n")


def test_a_log_without_addresses(load, logs, small_batches):
    trace = load(logs / "size_only.log")
    assert (trace.figures, trace.summary.side_columns) == ((6, 500), [])
    assert "does not say which block of a size is freed" in trace.summary.doubts[0]
    zig = load("debug: alloc - success - len: 9, ptr_align: 0\ndebug: free - len: 9\ndebug: shrink - 9 to 5\n")
    assert (zig.history, zig.problems["unread_call"]) == ([("alloc", 9), ("free", 9)], (1, "line 3"))
    sizes = [random.Random(n).choice([8, 24]) for n in range(60)]
    lines = [f"{op} {size} bytes\n" for op in ("alloc", "dealloc") for size in sizes]
    assert load("".join(lines)).history == [(op, size) for op in ("alloc", "free") for size in sizes]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n "events": [\n {"ctx_name": "a",\n "msg": "allocated 8 bytes @ 0x3ffb1008"}]}\n', "with -p"),
        ("__LOG_MEMORY__ MemoryLogTensorAllocation { dim { size: 25 } ptr: 5000000000 }\n", "requested_bytes"),
    ],
)
def test_text_whose_calls_would_be_misread(refusal, text, cause):
    assert cause in refusal(text)


def test_a_dump_is_no_trace(refusal):
    cause = refusal("".join(f"Block {0x3FFB1008 + 104 * n:#x} data, size: 100 bytes, Free: No\n" for n in range(5)))
    assert "dump of the blocks at one moment" in cause
    assert "pattern" not in cause
    assert "alloc_pattern" in refusal("got 8 0x20001008\ngot 8 0x20001018\nput 0x20001008\n")


def zipped(*names, content=b"malloc(8) = 0x20001008\n" * 2, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


def test_a_zip_that_holds_one_trace(load, refusal, logs):
    assert load(zipped("run/", "run/a.txt", "run/README.md", "__MACOSX/run/._a.txt")).summary.allocs == 2
    assert load(zipped("a", content=(logs / "float32-size.parquet").read_bytes())).summary.events == 5
    assert "holds 2 files" in refusal(zipped("a.txt", "b.txt"))
    assert "save the sheet as CSV" in refusal(zipped("[Content_Types].xml", "xl/workbook.xml"))
    assert "not compressed with deflate" in refusal(zipped("a.txt", method=zipfile.ZIP_BZIP2))
    assert "damaged" in refusal(zipped("a.txt", method=zipfile.ZIP_STORED).replace(b"(8)", b"(9)"))


def test_a_setting_can_be_pasted_into_a_shell(load):
    table = "op,id,size,heap\nalloc,1,8,(it's: $x)\nalloc,2,8,(it's: $x)\nalloc,3,9,b\n"
    _, option, _, in_yaml, *_ = load(table).summary.doubts[0].split("`")
    assert (shlex.split(option), in_yaml) == (["--read", "heap=(it's: $x)"], 'heap: "(it\'s: $x)"')
