"""The jobs that come before any replay: compiling, and preparing a trace."""

from contextlib import suppress
from pathlib import Path

from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.records import Output, Plan, problem


def compile_kernels(plan: Plan, key: str) -> Output:
    """Only fills the cache. What does not compile is reported where it is needed."""
    from allocators.core.algorithm import NumbaKernel
    from allocators.core.errors import AllocatorError
    from allocators.core.kernel import Requests
    from allocators.twins import twin_of
    from alloclab.pipeline.planned_allocators import load
    from alloclab.replay import libraries

    if not plan.compile[key]:
        libraries.compile_all()
    for entry in plan.allocators:
        if entry["name"] in plan.compile[key]:
            with suppress(AllocatorError):
                algorithm, params = load(entry)
                if isinstance(algorithm, NumbaKernel):
                    algorithm.linked_code()
                    twin_of(algorithm, params, Requests(), None)
    return {}


def prepare_trace(plan: Plan, key: str) -> Output:
    from alloclab.replay.events import Trace, failed_variant
    from alloclab.traces.generators.spec import Generator
    from alloclab.traces.prepare import prepare
    from alloclab.traces.reading import Reading

    entry, prepared = plan.prepare[key], paths.prepared_trace(key)
    source = Path(entry["file"]) if "file" in entry else Generator.model_validate(entry["generator"])
    reading = Reading.model_validate(entry.get("reading", {}))
    try:
        if prepare(source, prepared, reading=reading).failed_requests:
            prepare(source, failed_variant(prepared), reading=reading, serve_failed=True)
    except InputError as error:
        return {"problems": [problem("error", "rejected", error, trace=entry["name"], file=entry.get("file"))]}
    return {"roomy_arena": Trace(prepared).roomy_arena}
