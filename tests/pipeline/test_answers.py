"""From a project's files to its advice: targets, programs, failed requests and C."""

import json
import shutil
import subprocess

import pytest

from alloclab import api
from devices.histories import original_log
from pipeline.projects import Project
from support import FAULTS

CONFIG = """
target: host
allocators: [tlsf, first_fit, fixed_partition, glibc]
traces:
  small: {target: {word: 4, align: 4}}
  big: {target: "word=4,align=4"}
  banks: {regions: [2048, auto]}
programs:
  product: [sm*, big]
"""
FAILED_ON_THE_DEVICE = "op,address,size,site\nmalloc,0x1000,500,parse\nmalloc,0x0,9000,draw\nfree,0x1000,,\n"
MAIN = """
#include "heap.h"
static _Alignas(16) char memory[%d];
int main(void) {
    void *heap = allocator_create(memory, sizeof memory);
    return !(heap && allocator_alloc(heap, 500));
}
"""


def test_targets_programs_failed_requests_and_c(tmp_path):
    project = Project(tmp_path, CONFIG)
    for name in ("small.csv", "big.csv"):
        shutil.copy(FAULTS / name, tmp_path / "traces")
    (tmp_path / "traces" / "device.csv").write_text(FAILED_ON_THE_DEVICE)
    shutil.copy(FAULTS / "sidetable.c", tmp_path / "allocators")
    (tmp_path / "traces" / "board.log").write_text(original_log("rtos", "freertos_heap5", 300))
    shutil.copy(FAULTS.parent / "traces/inputs/demo.ltrace", tmp_path / "traces")
    project.add_trace("banks.csv", [("alloc", 1, 1000), ("alloc", 2, 3000)])
    shown = " ".join(project.run().split())
    assert "of 5 left" in shown
    assert project.query("SELECT trace, allocator FROM problems WHERE kind = 'one_region'") == [("banks", "sidetable")]

    # The log's own allocator joins its run, with the layout and regions that its addresses show.
    answer = api.size(tmp_path / "traces" / "board.log")
    own = """SELECT trace, runs.target, regions, setting_value, addresses_matched, ns_per_event
        FROM runs JOIN device_allocators USING (trace) WHERE allocator = device_allocator"""
    assert project.query(own) == [
        ("board", answer.target, answer.regions, answer.setting_value, answer.addresses_total, None)
    ]
    assert f"For FreeRTOS heap_5, set the sum of xSizeInBytes to {answer.setting_value:,}." in shown
    assert project.query("SELECT count(*) FROM recommendations WHERE (trace, league) = ('board', 'non-moving')") == [
        (1,)
    ]
    page = (tmp_path / "reports" / "traces" / "board.html").read_text()
    ((tlsf,),) = project.query("SELECT safe_heap_bytes FROM runs WHERE (trace, allocator) = ('board', 'tlsf')")
    assert all(part in page for part in (">yours<", f"{tlsf / answer.safe_heap_bytes - 1:+.1%}", "device-heap-map"))
    ((advised,),) = project.query("SELECT max(advised_heap_bytes) FROM recommendations WHERE trace = 'board'")
    assert ("keep what you have" in page) == (advised >= answer.safe_heap_bytes)
    assert project.query("SELECT min(safe_heap_bytes) > 5048 FROM runs WHERE trace = 'banks'") == [(True,)]
    assert project.query("SELECT usage LIKE '%memory_0[2048]%' FROM exported_c WHERE trace = 'banks'") == [(True,)]
    assert project.query("SELECT DISTINCT trace FROM exported_c WHERE usage LIKE '% --as %'") == [("demo",)]
    assert "--as posix --heap-bytes" in (tmp_path / "reports" / "traces" / "demo.html").read_text()

    assert project.query(
        "SELECT trace, target, floor_bytes FROM traces WHERE trace IN ('big', 'device') ORDER BY ALL"
    ) == [
        ("big", "word=4,align=4", 4 * 4096),
        ("device", "host", 512),
    ]
    runs = "SELECT allocator, word_bytes, unranked_reason LIKE '%64-bit%' FROM runs WHERE trace = 'big' ORDER BY ALL"
    assert project.query(runs) == [
        ("first_fit", 4, None),
        ("fixed_partition", 4, None),
        ("glibc", 8, True),
        ("sidetable", 8, True),
        ("tlsf", 4, None),
    ]
    assert project.query("SELECT DISTINCT allocator FROM runs WHERE peak_resident_bytes IS NOT NULL") == [("glibc",)]

    # Each trace alone gets partitions of its own size. Together, the small blocks need large partitions too.
    alone = project.query(
        "SELECT trace, settings FROM runs WHERE allocator = 'fixed_partition' AND trace IN ('small', 'big')"
    )
    assert {trace: json.loads(settings)["partition_size"] for trace, settings in alone} == {"small": 16, "big": 4096}
    ((blocks,),) = project.query("SELECT peak_live_blocks FROM traces WHERE trace = 'small'")
    ((arena,),) = project.query("SELECT arena_bytes FROM program_heaps WHERE allocator = 'fixed_partition'")
    assert 4096 * blocks <= arena <= 4096 * blocks * 1.005
    timed = "SELECT count(ns_per_event), bool_and(arena_bytes = safe_arena_bytes) FROM program_runs"
    assert project.query(timed) == [(4, True)]
    assert project.query("SELECT program FROM exported_c WHERE trace IS NULL") == [("product",)]

    heaps = (
        "SELECT safe_heap_bytes, heap_with_failed_bytes FROM runs WHERE (trace, allocator) = ('device', 'first_fit')"
    )
    ((heap, with_failed),) = project.query(heaps)
    assert 9000 <= with_failed - heap <= 9100

    # Only a trace with sites is replayed without them, and with the allocator that is recommended for it.
    explained = """SELECT trace, site, bytes_at_peak, saved_bytes = advised_heap_bytes, allocator = recommended
        FROM explained_sites JOIN explained_traces USING (trace) JOIN recommendations USING (trace)
        WHERE league = 'non-moving' AND saved_bytes IS NOT NULL"""
    assert project.query(explained) == [("device", "parse", 500, True, True)]
    assert project.query("SELECT sum(bytes_at_peak) FROM explained_sites WHERE trace = 'big'") == [(4 * 4096,)]
    assert (tmp_path / "reports" / "stacks" / "device.folded").read_text() == "parse 500\n"

    ((source, header, advised),) = project.query("""
        SELECT source, header, advised_heap_bytes FROM exported_c JOIN recommendations USING (trace)
        WHERE trace = 'device' AND allocator = recommended""")
    for name, text in {"heap.c": source, "heap.h": header, "main.c": MAIN % advised}.items():
        (tmp_path / name).write_text(text)
    subprocess.run("cc main.c heap.c -o main && ./main", shell=True, cwd=tmp_path, check=True)


def test_a_programs_figures_are_those_of_its_own_build(tmp_path):
    pytest.importorskip("unicorn")
    project = Project(tmp_path, "")
    (tmp_path / "config.yaml").write_text("""
        {target: cortex-m4, allocators: [hybrid], saturation: false, repeats: 2, limits: {worst_call: 150},
        programs: {calls: [call_*], failed: [resizing, aligning]}}""")
    files = {"calls": ["call_large.csv", "call_small.csv"], "failed": ["resizing.csv", "aligning.csv"]}
    for name in (name for names in files.values() for name in names):
        shutil.copy(FAULTS / name, tmp_path / "traces")
    project.run("results.duckdb")
    columns = ("safe_heap_bytes", "heap_with_failed_bytes", "advised_worst_call", "code_bytes")
    for program, names in files.items():
        answer = api.size([FAULTS / name for name in names], "hybrid", target="cortex-m4")
        stored = project.query(f"SELECT {', '.join(columns)} FROM program_runs WHERE program = '{program}'")
        assert stored == [tuple(getattr(answer, column) for column in columns)]
    # Each trace's own build keeps the limit. The program's does not.
    assert project.query("SELECT count(recommended) FROM recommendations WHERE trace LIKE 'call%'") == [(2,)]
    assert project.query("SELECT reason_code FROM program_recommendations WHERE program = 'calls'") == [
        ("over_limits",)
    ]
