"""The C files of each recommendation, as rows for results.duckdb."""

import json

import duckdb

from allocators.core.algorithm import NumbaKernel
from allocators.core.errors import AllocatorError
from allocators.core.files import cache_folder, digest, write_atomically
from allocators.core.regions import regions_text
from allocators.core.target import parse_target
from allocators.export import CFiles, can_export, export_c, usage_lines
from allocators.export.interface import Form
from alloclab.advice.remarks import in_c
from alloclab.drop_ins import after_usage, fitting_form, offer
from alloclab.pipeline import paths
from alloclab.pipeline.devices import Setup, all_allocators
from alloclab.pipeline.planned_allocators import load
from alloclab.pipeline.records import Plan, problem
from alloclab.replay.events import Trace, requests_of
from alloclab.results.database import Contents

RECOMMENDED = """
FROM (
    SELECT trace, NULL AS program, recommended, advised_heap_bytes, heap_to_ship_bytes, horizon FROM recommendations
    UNION
    SELECT NULL, program, recommended, advised_heap_bytes, heap_to_ship_bytes, horizon FROM program_recommendations
) WHERE recommended IS NOT NULL ORDER BY ALL
"""


def exported_files(plan: Plan, database: duckdb.DuckDBPyConnection) -> Contents:
    contents, entries = Contents(), all_allocators(plan)
    analyses: dict[tuple[str | None, str | None], list[str]] = {
        (plan.name_of(key), None): [key] for key in plan.analyse
    }
    analyses |= {(None, program["name"]): program["analyses"] for program in plan.program.values()}
    for trace, program, allocator, needed, heap_bytes, horizon in database.execute(RECOMMENDED).fetchall():
        algorithm, params = load(entries[allocator])
        if not (isinstance(algorithm, NumbaKernel) and can_export(algorithm)):
            continue
        jobs = [plan.analyse[key] for key in analyses[trace, program]]
        traces = [Trace(paths.prepared_trace(job["prepare"])) for job in jobs]
        requests, setup = requests_of(traces), Setup(plan, analyses[trace, program])
        target = parse_target(setup.target) if setup.target else None
        form = Form(regions=regions_text(setup.regions_of(entries[allocator])) or None)
        try:
            layout = digest(
                plan.code,
                entries[allocator],
                algorithm.constants(params, requests, target),
                algorithm.settings(params, requests, target),
                target,
                form.regions,
            )
            kept = cache_folder() / f"export-{layout}.json"  # translating takes half a second
            if not kept.exists():
                write_atomically(kept, json.dumps(export_c(algorithm, params, requests, target, form=form)))
            files = CFiles(*json.loads(kept.read_text()))
        except AllocatorError as error:
            contents.add("problems", [dict(problem("note", "not_exported", error, trace, allocator))])
            continue
        usage = (
            usage_lines(heap_bytes, moving=algorithm.moving, align=files.memory_align, form=form)
            if heap_bytes
            else None
        )
        fitting = None if form.regions else fitting_form(traces, target, setup.device)
        drop_in = after_usage(offer(fitting, heap_bytes, algorithm, params, traces, target))
        usage = usage and in_c(heap_bytes, needed, horizon) + usage + drop_in
        row = {"source": files.source, "header": files.header, "usage": usage}
        contents.add("exported_c", [row], trace=trace, program=program, allocator=allocator)
    return contents
