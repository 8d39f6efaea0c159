"""Who asked for each block, in the logs of boards and of real tools."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

from alloclab.traces.side import Frame
from alloclab.traces.symbols import name_frames
from tests.traces.test_real_tools import run

SOURCE = Path(__file__).parent / "programs/sites.c"


def requests(trace, column):
    return [(size, label) for (op, size), label in zip(trace.history, column, strict=True) if op != "free"]


def own(trace, column):
    return [(size, stack) for size, stack in requests(trace, column) if 1000 < size < 1100]


@pytest.mark.parametrize(
    ("line", "frame", "task"),
    [
        ("malloc(24) = {p} caller=0x80012a{n} task=net{n}", "0x80012a{n}", "net{n}"),
        ("alloc ptr={p} size=24 lr: 800123{n} thread='Tmr Svc {n}'", "0x800123{n}", "Tmr Svc {n}"),
        ("malloc(24) called from 0x40{n}1 returns {p}", "0x40{n}1", None),
        ("[INFO] heap.c:9 malloc(24, src/uart{n}.c:5{n}) = {p}", "src/uart{n}.c:5{n}", None),
        ("app{n}.cpp:7 task: malloc(24) = {p} in 1.5 us", "app{n}.cpp:7", None),
        ('[I] {{"op": "malloc", "ptr": "{p}", "size": 24, "site": "a{n}.c:3", "task": "t{n}"}}', "a{n}.c:3", "t{n}"),
        ("heap.c:9 allocating 24 bytes caller=parse{n}\nallocated at {p}", "parse{n}", None),
    ],
)
def test_printf_logs(load, beside, small_batches, line, frame, task):
    def expected(text):
        if place := re.fullmatch(r"(.*):(\d+)", text):
            return (Frame(file=place[1], line=int(place[2])),)
        return (Frame(int(text, 16)) if text.startswith("0x") else Frame(function=text),)

    numbers = [n % 7 for n in range(40)]
    blocks = [hex(0x20001008 + 32 * at) for at in range(40)]
    lines = (f"{line.format(p=p, n=n)}\nfree({p})\n" for n, p in zip(numbers, blocks, strict=True))
    trace = load("malloc(8) = 0x20000f00\n" + "".join(lines))
    assert requests(trace, beside("site")) == [(8, None), *((24, expected(frame.format(n=n))) for n in numbers)]
    assert beside("task")[1::2] == ([task.format(n=n) for n in numbers] if task else [])


def test_calls_that_share_a_line_have_no_site(load, beside):
    load("malloc(8) = 0x20001000 malloc(9) = 0x20001010 caller=0x8000\nmalloc(8) = 0x20001020 caller=0x9000\n")
    assert beside("site") == [None, None, (Frame(0x9000),)]


def test_mbed_and_esp_idf(load, beside, logs):
    trace = load(logs / "mbed.log")
    callers = {100: 0x8001A3, 200: 0x8001B1, 300: 0x8001D9, 400: 0x8001EF}
    assert requests(trace, beside("site")) == [(size, (Frame(caller),)) for size, caller in callers.items()]
    places = "net.c:10\n/src/my app/main.c:3 (discriminator 2)\n??:0\n"
    trace = load((logs / "esp_sysview.log").read_text().replace("net.c:10\n", places))
    assert requests(trace, beside("task")) == [(100, "net"), (200, "ui"), (300, "net")]
    assert [stack for _, stack in requests(trace, beside("site"))] == [
        (Frame(file="/src/app/net.c", line=10), Frame(file="/src/my app/main.c", line=3)),
        (Frame(0x400D1110), Frame(0x400D2220)),
        (Frame(0x400D1110),),
    ]


def test_patterns_of_the_users_own(load, beside):
    pattern = r"<(?P<task>.*)> got (?P<size>\d+) at (?P<address>\w+)( for (?P<site>.*))?"
    load("<ui 1> got 8 at a for draw (ui.c:4)\nhello\n<net> got 9 at b\n", alloc_pattern=pattern)
    assert (beside("site"), beside("task")) == ([(Frame(None, None, "draw", "ui.c", 4),), None], ["ui 1", "net"])


def test_a_pytorch_snapshot(load, beside):
    def frames(*lines):
        return {"frames": [{"name": f"f{line}", "filename": "net.py", "line": line} for line in lines]}

    history = [
        {"action": "free_completed", "addr": 8192, "size": 7, **frames(1)},
        {"action": "alloc", "addr": 8192, "size": 10, **frames(2, 3)},
    ]
    blocks = [{"size": 4096, "state": "active_allocated", **frames(line)} for line in (4, 2)]
    trace = load(pickle.dumps({"segments": [{"address": 4096, "blocks": blocks}], "device_traces": [history]}))
    lines = [(size, stack and [frame.line for frame in stack]) for size, stack in requests(trace, beside("site"))]
    assert lines == [(4096, [4]), (7, None), (10, [2, 3])]


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("my sites") / "sites"
    run("gcc", "-g", "-fPIE", "-pie", SOURCE, "-o", path)
    return path


def line_of(frame):
    """A return address is that of the instruction after the call."""
    place = subprocess.run(["addr2line", "-e", frame.module, hex(frame.address - 1)], capture_output=True, text=True)
    return int(re.search(r"sites\.c:(\d+)", place.stdout)[1])


def test_mtrace_and_raw_heaptrack_give_the_same_return_addresses(load, beside, program, tmp_path):
    run("heaptrack", "--raw", "-o", tmp_path / "raw", program)
    stacks = own(load(next(tmp_path.glob("raw.*"))), beside("site"))
    assert [(size - 1000, line_of(stack[0])) for size, stack in stacks] == [(6, 6), (11, 11), (6, 6), (6, 6)]
    assert [line_of(stack[1]) for size, stack in stacks if size == 1006] == [10, 13, 13]
    run(program, MALLOC_TRACE=str(tmp_path / "log"), LD_PRELOAD="libc_malloc_debug.so.0")
    if not (tmp_path / "log").exists():
        pytest.skip("this C library has no mtrace")
    assert own(load(tmp_path / "log"), beside("site")) == [(size, stack[:1]) for size, stack in stacks]


def test_mtrace_of_a_program_at_a_fixed_address_is_named(load, beside, tmp_path):
    run("gcc", "-g", "-no-pie", SOURCE, "-o", tmp_path / "sites")
    run(tmp_path / "sites", MALLOC_TRACE=str(tmp_path / "log"), LD_PRELOAD="libc_malloc_debug.so.0")
    if not (tmp_path / "log").exists():
        pytest.skip("this C library has no mtrace")
    frames = [stack[0] for _, stack in own(load(tmp_path / "log"), beside("site"))]
    named, doubts = name_frames(frames, {})
    assert ([named[frame][0].line for frame in frames], doubts) == ([6, 11, 6, 6], [])


def test_mtrace_names_a_function_and_an_older_one_gives_no_offsets(load, beside):
    load(
        "@ /lib/c.so:(__strdup+1a)[0x9e0ca] + 0x10 0x4\n@ a:(f+0x1a)[0x7f0000001234] + 0x20 0x4\n@ [0x99] + 0x30 0x4\n"
    )
    frames = [Frame(0x9E0CA, "/lib/c.so", "__strdup"), Frame(0x7F0000001234, None, "f"), Frame(0x99)]
    assert beside("site") == [(frame,) for frame in frames]


def test_interpreted_heaptrack(load, beside, program, small_batches, tmp_path):
    run("heaptrack", "-o", tmp_path / "log", program)
    trace = load(next(tmp_path.glob("log.*")))
    history = [size if op == "alloc" else -size for op, size in trace.history if 1000 < size < 1100]
    assert history == [1006, 1011, 1006, 1006, -1011, -1006]
    innermost = [(stack[0].function, stack[0].file, stack[0].line) for _, stack in own(trace, beside("site"))[:2]]
    assert innermost == [("inner", str(SOURCE), 6), ("main", str(SOURCE), 11)]
    assert trace.problems["guessed_frees"][0] == 1
    assert "heaptrack --raw" in trace.summary.doubts[0]


@pytest.mark.parametrize("options", [[], ["--native"]])
def test_memray(load, beside, tmp_path, options):
    pytest.importorskip("memray")
    grow = f"def grow(n):\n    return bytes(n - {sys.getsizeof(b'')})\n"
    (tmp_path / "app.py").write_text(grow + "a = grow(77_001)\nb = grow(78_001)\n")
    run(sys.executable, "-m", "memray", "run", *options, "-qo", tmp_path / "capture", tmp_path / "app.py")
    stacks = dict(requests(load(tmp_path / "capture"), beside("site")))
    for size, line in ((77_001, 3), (78_001, 4)):
        frames = [(frame.function, frame.line) for frame in stacks[size] if frame.file.endswith("app.py")]
        assert frames == [("grow", 2), ("<module>", line)]
