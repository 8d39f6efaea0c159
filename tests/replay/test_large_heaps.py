import pytest

from allocators.core import instance
from allocators.core.errors import LeftOut
from allocators.core.sparse import resident_bytes
from support import build, run_of

GIB = 2**30


@pytest.fixture
def huge(make_trace, monkeypatch):
    """Eighty blocks of just under 1 GiB, on a machine with 8 GiB."""
    monkeypatch.setattr("allocators.core.arena.available_memory", lambda: 8 * GIB)
    return lambda *more: make_trace([*(("alloc", key, GIB - 64) for key in range(1, 81)), *more])


@pytest.mark.parametrize(("name", "settings"), [("tlsf", {}), ("buddy", {"header": 0})])
def test_a_heap_larger_than_the_machine_is_sized(huge, name, settings):
    run = run_of(huge(), name, **settings)
    assert run.account().run.failed_allocs == 0
    assert run.size().run.min_arena_bytes == pytest.approx(80 * GIB, rel=0.003)


def test_only_written_pages_are_resident_after_a_reset_too():
    before, heap = resident_bytes(), build("buddy", header=0).open(256 * GIB)
    assert heap.reset()
    assert heap.reset()
    assert heap.control_bytes > GIB > 8 * (resident_bytes() - before)


@pytest.mark.parametrize(
    ("name", "settings", "more", "reason"),
    [
        ("compacting_first_fit", {}, [], "copies payloads when it compacts"),
        ("glibc", {}, [], "takes real memory for every block"),
        ("fixed_partition", {"partition_size": 4096}, [], "writes 262,144 MiB to cut up"),
        ("tlsf", {}, [("realloc", key, GIB) for key in range(1, 81)], "copies payloads in reallocs"),
    ],
)
def test_what_must_write_payloads_is_left_out_with_the_reason(huge, name, settings, more, reason):
    with pytest.raises(LeftOut, match=reason):
        run_of(huge(*more), name, **settings).account()


@pytest.mark.parametrize("name", ["tlsf", "buddy", "hybrid"])
def test_a_reserved_heap_gives_the_figures_of_a_backed_one(make_trace, monkeypatch, name):
    run = run_of(make_trace(allocs=300, sizes={"distribution": "uniform", "min": 8, "max": 90_000}), name)
    backed = (run.account() | run.size()).tables()
    monkeypatch.setattr(instance, "SPARSE_BYTES", 0)
    monkeypatch.setattr("allocators.core.sparse.MOST_STALE", 0)
    monkeypatch.setattr("allocators.core.sparse.EVENTS_BETWEEN_LOOKS", 50)
    assert (run.account() | run.size()).tables() == backed
