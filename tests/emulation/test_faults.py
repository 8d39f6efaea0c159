import pytest

from alloclab.emulation.counting import count_instructions
from alloclab.replay.accounting import account
from alloclab.replay.stopped import Stopped

ROWS = [*(("alloc", name, 24) for name in "abcde"), *(("free", name) for name in "abcde")]
FAULTY, CRASHING = "foreign/programs/faulty.c", "emulation/programs/crashing.c"


def stop_of(measure, *arguments):
    with pytest.raises(Stopped) as stopped:
        measure(*arguments)
    return stopped.value


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ("OVERLAP", "invalid", "overlaps"),
        ("MISALIGN", "invalid", "misaligned"),
        ("CLOBBER", "invalid", "payload"),
        ("OVERRUN", "invalid", "past the end"),
        ("CRASH", "crashed", "wrote to an address with no memory, in allocator_alloc"),
        ("HANG", "over_budget", "10,000,000 instructions, in allocator_alloc"),
        ("EXIT", "crashed", "called exit"),
    ],
)
def test_the_faults_that_the_host_finds_are_found_at_the_same_event(library, make_trace, fault, status, words):
    run = library(FAULTY, cflags=[f"-DFAULT={fault}"]).on(make_trace(ROWS)).account().run
    assert (run.status, run.stopped_at_event) == (status, 3)
    assert words in run.stop_cause


@pytest.mark.parametrize(
    ("target", "wrong", "status", "words"),
    [
        ("cortex-m0", "*(volatile int *)(block + 1) = 0", "crashed", "unaligned"),
        ("cortex-m0", "assert(!block)", "crashed", "assertion failed"),
        ("cortex-m4", "abort()", "crashed", "called abort"),
        ("cortex-m4", "*(volatile char *)allocator_alloc = 0", "crashed", "not its own"),
        ("cortex-m4", "((void (*)(void))(block + 1))()", "crashed", "jump"),
        ("cortex-m4", '__asm__("wfi")', "crashed", "halted"),
        ("cortex-m4", "deep(&frees)", "crashed", "in deep"),
        ("rv32", "__builtin_trap()", "crashed", "trap"),
        ("rv32", "frees = *(volatile int *)8", "crashed", "read from"),
        ("rv32", "while (block) {}", "over_budget", "in allocator_free"),
    ],
)
def test_a_free_that_does_not_return_is_named_by_each_pass(library, make_trace, target, wrong, status, words):
    crashing, trace = library(CRASHING, target, cflags=[f"-DWRONG={wrong}"]), make_trace(ROWS)
    heap = crashing.heap(4096)
    counting = [stop_of(count_instructions, heap, trace.events) for _ in range(2)]  # a reset clears the fault
    for stop in (*counting, stop_of(account, heap.build, trace, 4096, 10**7)):
        assert (stop.status, stop.event) == (status, 6)
        assert words in stop.cause


def test_a_fault_in_sizing_is_not_taken_for_a_full_heap(library, make_trace):
    crashing = library(CRASHING, cflags=["-DWRONG=abort()"])
    sizing = crashing.on(make_trace(ROWS)).size(4096).sizing
    assert (sizing.status, sizing.stopped_at_event) == ("crashed", 6)
