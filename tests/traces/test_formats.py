"""Every format gives the history that was written in it, wherever the batches end and however the file is saved."""

import gzip
import json
import random

import pyarrow as pa
import pytest

SAMPLES = {
    "demo.csv": ("csv", 9, 5158),
    "demo-spreadsheet.csv": ("csv", 9, 5158),
    "demo.mtrace": ("mtrace", 9, 5158),
    "demo.valgrind.log": ("valgrind", 9, 5158),
    "demo.ltrace": ("ltrace", 9, 5158),
    "demo.heaptrack.raw": ("heaptrack", 11, 77862),
    "demo-2002.rep": ("rep", 9, 5158),
    "demo-2016.rep": ("rep", 9, 5158),
    "demo-short-header.rep": ("rep", 9, 5158),
    "objects.txt": ("script", 6, 48),
    "logs/serial_plain.log": ("printf", 7, 700),
    "logs/serial_csv_time.log": ("csv", 6, 500),
    "logs/mbed.log": ("mbed", 7, 700),
    "logs/lvgl9.log": ("lvgl", 7, 700),
    "logs/esp_sysview.log": ("esp-idf", 6, 500),
    "logs/logalloc_munged.log": ("logalloc", 7, 700),
    "logs/torch_profile.json": ("torch-profile", 6, 5120),
    "lifetimes.csv": ("lifetimes", 8, 550),
}
SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "two gzip members": lambda text: gzip.compress(text[:20].encode()) + gzip.compress(text[20:].encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "no final line break": lambda text: text.rstrip().encode(),
    "blank lines and padding": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_however_they_are_saved(load, samples, name):
    clean = load(samples / name).summary
    assert (clean.format, clean.events, clean.peak_live_bytes) == SAMPLES[name]
    text = (samples / name).read_text("utf-16" if "spreadsheet" in name else "utf-8")
    digests = {way: load(save(text)).summary.digest for way, save in SAVED_AS.items()}
    assert digests == dict.fromkeys(SAVED_AS, clean.digest)


def random_history(count):
    """(op, address, size, address afterwards); a free carries its block's size."""
    rng, live, calls = random.Random(5), {}, []
    while len(calls) < count or live:
        op = rng.choice(["alloc", "alloc", "free", "realloc"]) if len(calls) < count else "free"
        new, size = 0x7F0000000000 + 2**17 * len(calls), rng.randrange(1, 100_000)
        if op == "alloc" or not live:
            calls.append(("alloc", new, size, new))
        else:
            old = rng.choice(list(live))
            held = live.pop(old)
            calls.append((op, old, held if op == "free" else size, new))
        if calls[-1][0] != "free":
            live[new] = size
    return calls


# The text above the calls, then an alloc, a free and a realloc.
WRITERS = {
    "csv": (
        "op,id,size,new_id,note\n",
        'alloc,{old},{size},,"two\nlines, ""quoted"""',
        "free,{old}",
        'realloc,{old},"{size:,}",{new},é',
    ),
    "jsonl": (
        "[\n",
        '{{"op": "alloc", "id": {old}, "size": {size}, "stack": ["a}}", {{"size": 1}}]}},',
        '{{"Op":"free","id":"{old:#x}","size":null}},',
        '{{\n "op": "realloc",\n "id": {old},\n "size": {size}.0,\n "new_id": {new}\n}},',
    ),
    "mtrace": (
        "= Start\n",
        "@ /opt/my app:(_Znwm+1c)[0xa958c] + {old:#x} {size:#x}",
        "- {old:#x}",
        "@ ./m:[0x11] < {old:#x}\n@ ./m:[0x11] > {new:#x} {size:#x}",
    ),
    "valgrind": (
        "==7== Command: ./m\n",
        "--7-- realloc(0x0,{size})malloc({size}) = 0x{old:X}",
        "--7-- realloc(0x{old:X},0)free(0x{old:X})\n--7--  = 0",
        "--7-- realloc(0x{old:X},{size})Mismatched free()\n==7==    at 0x48: realloc\n--7--  = 0x{new:X}",
    ),
    "ltrace": (
        "",
        "9 m->_Znwm({size}, 2, 0 <unfinished ...>\n9 c.so->malloc({size}) = {old:#x}\n"
        "9 <... _Znwm resumed> ) = {old:#x}",
        "[pid 8] 10:00:01.5 [0x55] operator delete(void*, unsigned long)({old:#x}, 4, 1) = 0 <0.000188>",
        "9 realloc({old:#x}, {size} <no return ...>\n8 free(0) = <void>\n9 <... realloc resumed> )   = {new:#x}",
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_calls_that_span_lines_survive_batch_boundaries(load, small_batches, name):
    opening, *lines = WRITERS[name]
    templates, calls = dict(zip(["alloc", "free", "realloc"], lines, strict=True)), random_history(300)
    text = opening + "".join(templates[op].format(old=old, size=size, new=new) + "\n" for op, old, size, new in calls)
    for content in (text, text.replace("\n", "\r\n").encode("utf-16")):
        trace = load(content)
        assert trace.summary.format == name
        assert trace.history == [(op, size) for op, _, size, _ in calls]
        assert trace.problems.keys() <= {"ignored_column", "multiline_cell", "null_free"}


@pytest.mark.parametrize(
    ("text", "cut"),
    [
        ("op,id,size\nalloc,1,8\n", "alloc,2,"),
        ("op,id,size\nalloc,1,8\n", "reall"),
        ("op,id,size\nalloc,1,8\n", 'alloc,"2'),
        ('{"op":"alloc","id":1,"size":8}\n', '{"op":"alloc","id":2,"size":1'),
        ("a 1 8\n", "a 2"),
        ("8\nalloc(1)\n", "alloc(2"),
        ("= Start\n@ m:[0x1] + 0x10 0x8\n", "@ m:[0x1] + 0x2"),
        ("v 10400 3\n+ 8 1 10\n", "+ 8 1"),
        ("--1-- malloc(8) = 0x10\n", "--1-- malloc(1"),
        ("m->malloc(8) = 0x10\n", "m->malloc(12) ="),
    ],
)
def test_a_cut_line_is_skipped_only_at_the_end(load, refusal, text, cut):
    line = f"line {text.count(chr(10)) + 1}"
    trace = load(text + cut)
    assert (trace.history, trace.problems["cut_line"]) == ([("alloc", 8)], (1, line))
    assert line in refusal(f"{text}{cut}\n{text.splitlines()[-1]}\n")


def test_a_last_number_that_may_lack_digits_is_reported(load):
    assert load("op,id,size\nalloc,1,10").problems["unterminated_line"] == (1, "line 2")
    assert load("op,id,size\nalloc,1,10\nfree,1").problems == {}


def test_failed_calls_in_logs_are_counted(load, samples):
    for name, line in {"demo.mtrace": 9, "demo.valgrind.log": 12, "demo.ltrace": 7}.items():
        assert load(samples / name).problems["failed_call"] == (2, f"line {line}")


def test_valgrind_threads_that_interrupt_a_call(load):
    trace = load("--1-- malloc(10)malloc(20) = 0x200\n--1-- free(0x200)\n--1--  = 0x100\n--1-- free(0x100)\n")
    assert trace.history == [("alloc", 20), ("free", 20), ("alloc", 10), ("free", 10)]
    assert trace.problems == {"interleaved_call": (1, "line 1")}


def test_valgrind_keeps_processes_apart(load, refusal):
    parent = "--1-- malloc(10) = 0x100\n--2-- free(0x100)\n--1-- malloc(5) = 0x200\n"
    assert load(parent).summary.peak_live_bytes == 15
    assert load(parent).problems["other_process"] == (1, "line 2")
    assert "--log-file=trace.%p.log" in refusal(parent + "--2-- malloc(1) = 0x300\n" * 2)


def test_ltrace_frees_a_block_before_another_thread_gets_its_address(load):
    trace = load(
        "1 malloc(8) = 0x100\n1 free(0x100 <unfinished ...>\n2 malloc(9) = 0x100\n1 <... free resumed> ) = <void>\n"
        '2 puts("x->malloc(5) = 0x300") = 20\n2 posix_memalign(0x7ffe0, 64, 128, 5) = 0\n2 malloc(7 <unfinished ...>\n'
    )
    assert (trace.history, trace.summary.threads) == ([("alloc", 8), ("free", 8), ("alloc", 9)], 2)
    assert trace.problems.keys() == {"live_at_end", "skipped_line", "hidden_address", "unfinished_call"}


def test_a_wrong_count_in_a_rep_header_loses_no_call(load):
    trace = load("20000\n1\n7\n1\na 0 5,000\nf 0\n")
    assert (trace.history, trace.problems) == ([("alloc", 5000), ("free", 5000)], {"header_count": (1, "line 1")})


def test_json_escapes_name_the_same_block(load):
    rows = [{"op": "alloc", "id": 'é"', "size": 3}, {"op": "free", "id": 'é"'}]
    assert load(f"{json.dumps(rows[0])}\n{json.dumps(rows[1], ensure_ascii=False)}\n").summary.frees == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("op,id,size\n", "holds no allocations"),
        ("Dear diary\n", "line 1: 'Dear diary' begins no known format"),
        ("v 10400 3\nX ./a\ns 2 ./a\na 64 1\n+ 0\n", "heaptrack --raw"),
        ("==1== Memcheck, a memory error detector\n", "--trace-malloc=yes"),
        ("= Start\n+ 0x10 0x8\n= Start\n", "line 3: a second run"),
        ("= Start\n> 0x10 0x8\n", "line 2: a realloc's < line"),
        ("_Znwm(8 <unfinished ...>\n" + "malloc(8) = 0x10\n" * 100, "line 1: this call never returns"),
        ("8\n9\nalloc(1)\n", "must give the object size"),
        ("alloc(1)\n", "begins no known format"),
        ("a 0 5 000\n", "line 1: 4 cells where 3 are expected"),
        ('{"op":"alloc","id":1,"size":5,000}\n', "is not valid JSON"),
        ('{"op":"alloc","id":1,"size":5,"size":6}\n', "has a key twice"),
        ('{"op":"alloc","id":1,"size":5}\n"op":"free","id":1}\n', "line 2"),
        (b"PK\x03\x04...", "the zip data is damaged"),
        (b"op,id,size\nalloc,1,8\n\0\0\0", "line 3: a zero byte"),
    ],
)
def test_refusals_name_the_cause(refusal, content, cause):
    assert cause in refusal(content)
