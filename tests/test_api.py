"""alloclab.api. The examples of docs/api.md run in test_docs.py."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from alloclab import api
from support import FAULTS, ROOT, alloclab_json, write_csv

LAYOUT = "word=4,align=8"
BESIDE_NUMBA = """
import sys, numba
from numba.core.cpu import CPUContext
from numba.core.registry import CPUDispatcher
from allocators.core.machine import WORD
from alloclab import api

lowering = CPUContext.get_constant_generic
before = numba.njit(lambda x: x * WORD)(3)
heap = api.size(sys.argv[1], sys.argv[2], target="word=4,align=8", settings={"block_size": 64}).safe_heap_bytes
assert type(CPUDispatcher.targetdescr.target_context) is CPUContext and CPUContext.get_constant_generic is lowering
print(before, numba.njit(lambda x: x * WORD + 1)(3), heap > 128)
"""


def untimed(row):
    return {key: value for key, value in row.items() if not {"ns", "repeats"} & set(key.split("_"))}


def test_attributes_are_the_commands_json_keys_and_nothing_is_printed(capfd):
    answer = api.size(str(FAULTS / "resizing.csv"), "tlsf", target=LAYOUT, settings={"sl_bits": 3})
    assert capfd.readouterr() == ("", "")
    printed = alloclab_json("size", FAULTS / "resizing.csv", "-a", "tlsf", "--target", LAYOUT, "--set", "sl_bits=3")
    assert [each["code"] for each in printed.pop("advice")] == [each.code for each in answer.advice]
    assert untimed(printed) == untimed({key: getattr(answer, key) for key in printed})


@pytest.mark.parametrize("file", ["two_runs.log", "resizing.csv", "gaps.csv"])
def test_a_frame_is_the_same_history_as_its_file(file, tmp_path):
    gaps = write_csv(tmp_path / "gaps.csv", [("alloc", 1, 8), *(("free", key) for key in range(1, 9))])
    path = gaps if file == "gaps.csv" else FAULTS / file
    direct, framed = (api.size(each, "slab", target=LAYOUT) for each in (path, api.read(path)))
    assert untimed(direct.as_dict()) == untimed(framed.as_dict()) | {"trace": direct.trace}
    assert (bool(framed.doubts), bool(framed.heap_with_failed_bytes)) == (file == "gaps.csv", file == "resizing.csv")


def test_several_traces_read_as_one_frame_need_the_same_heap():
    traces = [FAULTS / "call_small.csv", FAULTS / "call_large.csv"]
    whole, listed = (api.size(each, "first_fit") for each in (api.read(traces), traces))
    assert whole.safe_heap_bytes == listed.safe_heap_bytes


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: api.size("gone.csv", "tlsf"), (api.InputError, OSError), "gone.csv"),
        (lambda: api.size([], "tlsf"), api.InputError, "a trace is a path"),
        (lambda: api.size([3], "tlsf"), api.InputError, "trace 1 is a int"),
        (
            lambda: api.size(pl.DataFrame({"op": ["alloc"], "id": [1], "size": [-4]}), "tlsf"),
            api.InputError,
            "^the frame, row 1",
        ),
        (lambda: api.size(FAULTS / "two.csv", "tslf"), api.AllocatorError, "did you mean 'tlsf'"),
        (lambda: api.size(FAULTS / "two.csv", "tlsf", traget="rv32"), TypeError, "did you mean 'target'"),
        (lambda: api.size(FAULTS / "two.csv", "tlsf", reading={"hep": 1}), api.InputError, "did you mean 'heap'"),
        (lambda: api.replay([FAULTS / "two.csv", FAULTS / "big.csv"], "glibc"), api.InputError, "one trace at a time"),
    ],
)
def test_errors_are_exceptions(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_two_threads_and_a_notebooks_event_loop_get_the_answers_of_one():
    def answers(file):
        tuned = api.tune(FAULTS / file, target=LAYOUT, allocators=["hybrid"], budget=6)
        return tuned.heap_bytes, tuned.settings, api.size(FAULTS / file, "best_fit", target=LAYOUT).safe_heap_bytes

    async def cell():
        return [answers(file) for file in files]

    files = ["call_small.csv", "aligning.csv"]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(answers, files)) == asyncio.run(cell())


def test_the_users_own_numba_code_is_compiled_as_usual(tmp_path):
    kernel = tmp_path / "mine.py"  # never seen before, so it is compiled in this process
    kernel.write_text(f"{(ROOT / 'docs/examples/pool.py').read_text()}# {tmp_path}\n")
    trace = write_csv(tmp_path / "t.csv", [("alloc", 1, 40), ("alloc", 2, 64)])
    assert subprocess.check_output([sys.executable, "-c", BESIDE_NUMBA, trace, kernel], text=True) == "24 25 True\n"


def test_a_frame_keeps_the_names_of_its_sites(tmp_path):
    (log := tmp_path / "sites.csv").write_text("op,id,size,site\nalloc,1,80,parse\nalloc,2,9,send\nfree,1,,\n")
    direct, framed = (api.explain(each, None).as_json()["sites"] for each in (log, api.read(log)))
    assert direct == framed and direct[0]["function"] == "parse"
