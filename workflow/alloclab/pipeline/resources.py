"""The threads and memory that each job asks Snakemake for."""

import os
import sys
from typing import Any

from alloclab.pipeline import paths
from alloclab.pipeline.records import Plan, read_output
from alloclab.traces.prepared import read_summary

BASE_MEMORY_MB = 1024
SMALL_ARENA = 2**28  # up to this, several allocators are replayed at once
MOST_THREADS = 4
MOST_BACKED = 2**34  # of a larger arena, only the pages that allocators write are asked for
SPARSE_BASE_BYTES, SPARSE_BYTES_PER_EVENT = 2**31, 2**13
TURN_TAKING_BYTES = 2**30  # of arenas that a timed job holds at once


def _memory_of_this_machine_mb() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 20


def limit_to_this_machine(workflow: Any) -> None:
    if "mem_mb" not in workflow.global_resources:
        workflow.register_resource("mem_mb", _memory_of_this_machine_mb())


def lift_limits_on_a_cluster(workflow: Any) -> None:
    """The cores and memory of the machine that submits a job say nothing of the node that runs it.

    Snakemake knows its executor only after it has read the rules, so this is called as a job asks for its threads.
    """
    from snakemake.utils import available_cpu_count  # slow to load, and jobs import this module too

    if not (workflow.is_main_process and workflow.non_local_exec):
        return
    if workflow.cores == available_cpu_count() < MOST_THREADS:  # the default profile's `cores: all`
        workflow.global_resources["_cores"] = MOST_THREADS
    if workflow.global_resources["mem_mb"].value == _memory_of_this_machine_mb():
        workflow.global_resources["mem_mb"] = sys.maxsize


def _arena(plan: Plan, step: str, key: str) -> int:
    """The most of an arena that a job may write, as far as it is known yet."""
    if step != "analyse" and (analyses := plan.analyses_of(step, key)):
        return max(_arena(plan, "analyse", analysis) for analysis in analyses)
    job = getattr(plan, step)[key]
    prepared = job["prepare"] and paths.output_of("prepare", job["prepare"]).exists()
    roomy = read_output("prepare", job["prepare"]).get("roomy_arena", 0) if prepared else 0
    arena = max(job.get("arena") or 0, roomy)
    if arena <= MOST_BACKED or not roomy:
        return arena
    events = read_summary(paths.prepared_trace(job["prepare"])).events
    return min(arena, SPARSE_BASE_BYTES + SPARSE_BYTES_PER_EVENT * events)


def threads_for(plan: Plan, step: str, key: str) -> int:
    return MOST_THREADS if _arena(plan, step, key) <= SMALL_ARENA else 1


def memory_mb(plan: Plan, step: str, key: str, threads: int = 1) -> int:
    """An eighth more than the arena, for side tables."""
    arenas = max(threads * _arena(plan, step, key), TURN_TAKING_BYTES * (step == "time"))
    return BASE_MEMORY_MB + (arenas * 9 // 8 >> 20)
