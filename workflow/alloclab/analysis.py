"""Everything untimed that is found out about one allocator on one trace, for the workflow and the commands alike.

The emulator is imported only where it is used, since it is an optional extra.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from allocators.core.algorithm import Algorithm
from allocators.core.errors import AllocatorError
from alloclab.emulation.toolchain import Toolchain
from alloclab.replay.bounds import guaranteed_heap
from alloclab.replay.events import Trace
from alloclab.replay.run import Run
from alloclab.tables import Row, Tables, merge


def heap_sizes(run: Run, accounted: Row) -> Tables:
    """The smallest and the safe heap, the one that theory guarantees, and the one that also serves failed requests."""
    sizes = {"guaranteed_heap_bytes": guaranteed_heap(run.algorithm, run.params, run.target, run.trace.summary)}
    sized = run.size(accounted)
    if (with_failed := run.trace.with_failed) and sized["sizing"][0]["status"] == "ok":
        sizes["heap_with_failed_bytes"] = run.size_for([with_failed, run.trace])["runs"][0].get("safe_heap_bytes")
    return merge(sized, {"runs": [sizes]}) if "runs" in sized else sized


def analyse(run: Run, sizing: bool) -> Tables:
    """On this machine."""
    tables = run.account()
    if tables["runs"][0]["status"] != "ok" or not run.counted.uses_arena:
        return tables
    if sizing:
        tables = merge(tables, heap_sizes(run, tables["runs"][0]))
    return merge(tables, run.refusal(tables))


def is_built_for_target(algorithm: Algorithm) -> bool:
    """Whether emulation gives all its figures, as it does for C, and not only the instructions."""
    from alloclab.emulation import run as emulation

    return emulation.measures_memory(algorithm)


def count_instructions(run: Run, toolchain: Toolchain, analysed: Row) -> Tables:
    """For a kernel. In a roomy arena nothing is compacted or merged late, so they are counted in the advised one."""
    from alloclab.emulation import run as emulation

    assert run.target is not None
    arena = (run.is_roomy and analysed.get("safe_arena_bytes")) or run.arena
    return emulation.emulate(run.algorithm, run.params, run.trace, run.target, arena, toolchain)


def common_heap_on_target(run: Run, toolchain: Toolchain, traces: Sequence[Trace]) -> Tables:
    """`Run.size_for`, for C that is built for the target."""
    from alloclab.emulation import run as emulation

    assert run.target is not None
    try:
        return emulation.common_heap(run.algorithm, run.params, traces, run.target, toolchain)
    except AllocatorError as error:
        return {"runs": [{}], "sizing": [{"status": "unsupported", "stop_cause": str(error)}]}


def analyse_on_target(run: Run, toolchain: Toolchain, sizing: bool, placements: Path | None = None) -> Tables:
    """For C, whose layout only the target's compiler knows. The row has no status if it does not build there."""
    from alloclab.emulation import run as emulation

    assert run.target is not None
    arguments = (run.algorithm, run.params, run.trace, run.target, run.arena_bytes, toolchain)
    tables = emulation.emulate(*arguments, sizing=sizing, arena_is_fixed=not run.is_roomy, placements=placements)
    if not has_run(tables):
        return tables
    facts: Row = {
        "target": run.target.label,
        "settings": json.dumps(run.params.model_dump(mode="json"), ensure_ascii=False),
    }
    if (with_failed := run.trace.with_failed) and tables["runs"][0].get("safe_heap_bytes"):
        served = common_heap_on_target(run, toolchain, [with_failed, run.trace])
        facts["heap_with_failed_bytes"] = served["runs"][0].get("safe_heap_bytes")
    return merge({"runs": [facts]}, tables)


def has_run(tables: Tables) -> bool:
    return tables["runs"][0].get("status") is not None
