"""The logger on an emulated Cortex-M. The test makes the calls, so it knows what the log must say."""

import json
import random
import subprocess
import sys
from collections import Counter
from functools import partial
from itertools import count

import pyarrow.parquet as pq
import pytest

from alloclab.traces.prepare import convert
from alloclab.traces.prepared import NOTE_KINDS
from alloclab.traces.side import Frame
from tests.traces.cortex_m import BOARD, RAM, RETURN, SPAN, Chip, build

RTOS = "pvPortMalloc pvPortCalloc vPortFree"
NEWLIB = "_malloc_r _calloc_r _realloc_r _free_r _memalign_r malloc calloc realloc"
TASKS = {RAM + SPAN // 2 + 88 * n: name for n, name in enumerate(["net", "Tmr Svc", "sixteen letters!", "ui"])}


@pytest.fixture(scope="module", params=["-O2"])
def rtos(tmp_path_factory, request):
    options = f"{request.param} -DALLOCLAB_FREERTOS -DALLOCLAB_RECORDS=128"
    return build(tmp_path_factory.mktemp("rtos"), options, RTOS, "kernel.c")


def work(chip, calls, after_call=lambda: None, waits=(0, 0, 0, 1, 7, 255, 256, 9000), sizes=(1, 32_766, 32_767, 10**5)):
    """Returns each call's op, size and time, and a request's site and task."""
    rng, made, live, now, task = random.Random(1), [], {}, 0, 0
    for address, name in TASKS.items():
        chip.core.mem_write(address, name.encode() + b"\0")
    for number in range(calls):
        now += rng.choice(waits)
        task = rng.choice(list(TASKS)) if number > 3 and rng.random() < 0.2 else task
        chip["tick_count"], chip["running"] = now, task
        if live and rng.random() < 0.48:
            chip.call("__wrap_vPortFree", block := rng.choice(list(live)))
            made.append(("free", live.pop(block), now * 10**6, None, None))
        else:
            chip["next_block"] = block = next(at for at in count(0x6000_0000, 2**17) if at not in live)
            live[block], caller = rng.choice([*sizes, *range(8, 200, 8)]), rng.randrange(0, 40, 4)
            call = ("__wrap_pvPortCalloc", 1) if number % 5 == 0 else ("__wrap_pvPortMalloc",)
            assert chip.call(*call, live[block], caller=caller) == block
            made.append(("alloc", live[block], now * 10**6, (Frame(RETURN + caller + 1),), TASKS.get(task)))
        after_call()
    return made


@pytest.fixture
def read(load, beside):
    def read(log, **reading):
        trace = load(log, **reading)
        columns = (beside(name) or [None] * len(trace.rows) for name in ("time_ns", "site", "task"))
        return [(*call, *rest) for call, *rest in zip(trace.history, *columns, strict=True)], trace

    return read


@pytest.fixture(scope="module")
def drained(rtos):
    chip, turns = Chip(rtos), count()
    made = work(chip, 500, lambda: next(turns) % 30 == 0 and chip.drain())
    chip.drain()
    return chip.lines, made


def test_every_call_comes_back_with_its_time_caller_and_task(drained, read, small_batches):
    lines, made = drained
    calls, trace = read(b"boot ok\n" + b"".join(lines))
    assert calls == made
    assert made[-1][2] > 2**16 * 10**6  # the ticks have wrapped
    assert (trace.problems.keys() - NOTE_KINDS, trace.summary.doubts) == (set(), [])


def test_other_tasks_print_in_the_middle_of_lines(drained, read, small_batches):
    lines, made = drained
    rng, log = random.Random(2), b""
    for line in lines:
        for _ in range(rng.choice([0, 1, 1, 2, 3])):
            at = rng.randrange(len(line) + 1)
            if line[:at].count(b"<") == line[:at].count(b"\n"):  # not inside the other text
                line = line[:at] + rng.choice([b"cmd<: handled 10; ok\r\n", b"I (31) <wifi> up\r\n"]) + line[at:]
        log += line + rng.choice([b"", b"uart:~$ "])
    calls, trace = read(b"".join(b"[09:15:02.107] " + line for line in log.splitlines(keepends=True)))
    assert (calls, trace.summary.doubts) == (made, [])


def test_a_damaged_line_is_counted_and_nothing_after_it_is_made_up(drained, read):
    lines, made = drained
    calls, trace = read(b"".join([*lines[:20], lines[20][:50] + lines[20][50:].swapcase(), *lines[21:]]))
    assert trace.problems["lost_lines"] == ((len(lines[20]) - 36) // 16, "line 22")
    assert "records are missing" in trace.summary.doubts[0]
    requests = [call for call in calls if call[0] == "alloc"]
    assert requests[-1] == [call for call in made if call[0] == "alloc"][-1]
    for _, size, time, site, task in requests:
        assert any(true[1::2] == (size, site) and time in (true[2], None) and task in (true[4], None) for true in made)


def test_a_reset_a_repeated_line_and_a_mixed_capture(drained, read):
    lines, made = drained
    calls, trace = read(b"".join([*lines[:9], *lines[8:], *lines]))
    assert (trace.problems["reset"][0], trace.summary.doubts) == (1, [])
    assert [call[:2] for call in calls[-len(made) :]] == [call[:2] for call in made]
    assert trace.summary.duration_ns == 2 * (made[-1][2] - made[0][2])
    assert "without ALLOCLAB_RECORDS" in read(b"".join(lines) + b"alloclab,0,alloc,0x20,8;\n")[1].summary.doubts[0]


def test_a_debuggers_dump_and_a_full_ring(rtos, read, refusal):
    made = work(chip := Chip(rtos), 60)
    calls, trace = read(chip["alloclab_ring"])
    assert (calls, trace.summary.doubts) == (made, [])
    assert "the ring has 1,576 bytes, and the file only 100" in refusal(chip["alloclab_ring"][:100])

    made = work(chip := Chip(rtos), 300)
    for log in (chip["alloclab_ring"], chip.drain()):
        calls, trace = read(log)
        assert (calls, trace.problems["lost_records"][0]) == (made[: len(calls)], 300 - len(calls))
        assert "its ring was full" in trace.summary.doubts[0]

    made = work(chip := Chip(rtos), 300, chip.drain)
    calls, trace = read(chip["alloclab_ring"])
    sizes = [call[1] for call in calls if call[0] == "alloc"]
    assert sizes == [call[1] for call in made if call[0] == "alloc"][-len(sizes) :]
    assert "records are missing" in trace.summary.doubts[0]


def test_a_new_task_at_an_old_ones_address_has_its_own_name(rtos, read):
    chip, task = Chip(rtos), RAM + SPAN // 2
    for number, name in enumerate([b"first\0", b"second\0"]):
        chip.core.mem_write(task, name)
        chip["running"], chip["next_block"] = task, 0x6000_0000 + 64 * number
        chip.call("__wrap_pvPortMalloc", 8)
        chip.call("__wrap_vPortFree", task)
    assert [call[4] for call in read(chip.drain())[0]] == ["first", "second"]


@pytest.mark.parametrize("rtos", ["-O2", "-Os"], indirect=True)
def test_a_call_takes_at_most_150_instructions_and_about_12_bytes(rtos):
    """All that runs is counted, down to the stand-ins for the kernel and its heap."""
    chip, executed, counts = Chip(rtos), [], []
    chip.on_instruction(executed.append)
    work(chip, 100, lambda: (counts.append(len(executed)), executed.clear()), waits=(0, 0, 1, 7), sizes=())
    written = int.from_bytes(chip["alloclab_ring"][32:36], "little")
    print(f"mean {sum(counts) / 100:.0f}, median {sorted(counts)[50]}, most {max(counts)}; {12 * written / 100} bytes")
    assert sum(counts) / 100 <= 150
    assert (len(chip["alloclab_ring"]), written <= 110) == (40 + 128 * 12, True)


@pytest.mark.parametrize("options", ["-DALLOCLAB_RECORDS=64", ""])
def test_freertos_and_newlib_are_two_heaps(tmp_path, load, refusal, options):
    options += " -O2 -DALLOCLAB_FREERTOS -DALLOCLAB_NEWLIB"
    chip = Chip(build(tmp_path, options, f"{RTOS} {NEWLIB}", "kernel.c"))
    chip["next_block"] = 0x6000_0000
    block = chip.call("__wrap_calloc", 3, 10)
    chip.call("__wrap_pvPortCalloc", 4, 25)
    chip.call("__wrap_realloc", block, 500)
    chip.call("__wrap__memalign_r", int.from_bytes(chip["_impure_ptr"], "little"), 64, 7)
    chip.call("__wrap_vPortFree", 0x6000_0000)
    log = chip.drain() if "RECORDS" in options else b"".join(chip.lines)
    assert "newlib (3 calls), freertos (2 calls); choose one: `--read heap=" in refusal(log)
    assert load(log, heap="freertos").history == [("alloc", 100), ("free", 100)]
    assert load(log, heap="newlib").rows == [("alloc", 0, 30, 0), ("realloc", 0, 500, 0), ("alloc", 1, 7, 64)]
    assert chip["suspended"] == bytes(4)


@pytest.mark.parametrize(("lines_per_tick", "is_slow"), [(1, True), (50, False)])
def test_unbuffered_printing_is_timed(tmp_path, load, lines_per_tick, is_slow):
    """This build has the flags of the first release. Between two calls, the firmware works for a tick."""
    chip, now = Chip(build(tmp_path, "-O2 -DALLOCLAB_FREERTOS", "pvPortMalloc vPortFree", "kernel.c")), 0
    chip.on_line = lambda: len(chip.lines) % lines_per_tick or chip.__setitem__("ticks_held_back", 1)
    chip["next_block"] = 0x6000_0000
    for call in [("__wrap_pvPortMalloc", 8), ("__wrap_vPortFree", 0x6000_0000)] * 130:
        chip["tick_count"] = now + 1
        chip.call(*call)
        now = int.from_bytes(chip["tick_count"], "little")
    trace = load(b"".join(chip.lines))
    assert trace.history == [("alloc", 8), ("free", 8)] * 130
    assert [doubt[:43] for doubt in trace.summary.doubts] == ["Printing the log took about 50% of the time"] * is_slow
    assert trace.problems.keys() - NOTE_KINDS <= {"slow_logging"}


@pytest.mark.parametrize("lock", ["-DWITH_LOCK", ""])
def test_an_interrupt_at_each_instruction_of_a_call_and_of_the_drain(tmp_path, load, lock):
    """With a lock that masks interrupts every call is kept. With one that does not, the others are counted."""
    options = f"-O2 -DALLOCLAB_FREERTOS -DALLOCLAB_RECORDS=16 {lock}"
    chip, made = Chip(build(tmp_path, options, RTOS, "kernel.c")), []
    chip["next_block"] = 0  # a failed request is logged like any other, and needs no block

    def request(size, **stop):
        made.append(size)
        return chip.call("__wrap_pvPortMalloc", size, **stop)

    for steps in range(1, 150):
        for start in (partial(request, 2 * steps), partial(chip.call, "alloclab_drain")):
            start(steps=steps)
            chip.interrupt(partial(request, 2 * steps + 1))
            chip.resume()
    chip["next_block"] = 0x6000_0000
    chip.drain()
    request(1)
    (tmp_path / "log").write_bytes(chip.drain())
    lost = load(tmp_path / "log").problems.get("lost_records", (0,))[0]
    convert(tmp_path / "log", tmp_path / "native")
    kept = Counter(mark[3] for mark in json.loads(pq.read_metadata(tmp_path / "native").metadata[b"alloclab.marks"]))
    assert kept <= Counter(made)
    assert (kept.total() + 1 + lost, lost > 0) == (len(made), not lock)


@pytest.mark.parametrize(("cpu", "options"), [("cortex-m4", "-O2 -DALLOCLAB_NEWLIB"), ("cortex-m0", "-Os")])
def test_bare_metal_firmware_leads_to_its_leak(tmp_path, load, cpu, options):
    wrapped = NEWLIB if "NEWLIB" in options else "malloc calloc realloc free"
    elf = build(tmp_path, f"{options} -DALLOCLAB_RECORDS=32 -DWITH_CLOCK", wrapped, "leaky.c", cpu=cpu)
    chip = Chip(elf)
    chip.call("main")
    (tmp_path / "board.log").write_bytes(b"".join(chip.lines))
    trace = load(tmp_path / "board.log")
    assert (trace.summary.leaked_bytes, trace.summary.duration_ns, trace.summary.doubts) == (20 * 24, 40 * 10**9, [])

    line = next(at for at, text in enumerate((BOARD / "leaky.c").read_text().splitlines(), 1) if "the leak" in text)
    command = [sys.executable, "-m", "alloclab", "explain", "board.log", "--elf", elf, "--json"]
    sites = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)["sites"]
    leaks = [(site["function"], site["file"], site["line"], site["leaked_bytes"]) for site in sites]
    assert [leak for leak in leaks if leak[-1]] == [("handle", str(BOARD / "leaky.c"), line, 20 * 24)]
