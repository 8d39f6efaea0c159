"""The jobs that come before any replay: compiling, and preparing a trace."""

from contextlib import suppress
from pathlib import Path

from allocators.core.errors import AllocatorError
from alloclab.errors import InputError
from alloclab.pipeline import paths
from alloclab.pipeline.records import AllocatorEntry, Output, Plan, problem


def _build_ahead(entry: AllocatorEntry, label: str | None) -> None:
    """What most traces will need. Every replay waits for these jobs, so the other builds are left to those."""
    from allocators.core.algorithm import NumbaKernel
    from allocators.core.kernel import Requests
    from allocators.core.target import parse_target
    from allocators.twins.matching import compile_twins, matching_twin
    from alloclab.pipeline.planned_allocators import load

    algorithm, params = load(entry)
    if not isinstance(algorithm, NumbaKernel):
        return
    algorithm.link_ahead()
    usual, other = Requests(), Requests(smallest=8, largest=200, peak_bytes=4096, peak_blocks=64)
    target = parse_target(label) if label else None
    if algorithm.constants(params, usual, target) == algorithm.constants(params, other, target):
        algorithm.build_for_replay(params, usual, target)
        algorithm.build(params, usual, True, target)
    if matching_twin(algorithm, params, usual, None):
        compile_twins()


def compile_kernels(plan: Plan, key: str) -> Output:
    """Only fills the cache. What does not compile is reported where it is needed."""
    from alloclab.replay import libraries

    if not plan.compile[key]:
        libraries.compile_all()
    for entry in plan.allocators:
        if entry["name"] in plan.compile[key]:
            with suppress(AllocatorError):
                _build_ahead(entry, plan.usual_target)
    return {}


def prepare_trace(plan: Plan, key: str) -> Output:
    from alloclab.devices.addresses import device_heap
    from alloclab.devices.recognition import recognise
    from alloclab.forecast.growth import floors_of, growth_of
    from alloclab.records.measurement import Measurement, write_tables
    from alloclab.replay.events import prepared
    from alloclab.traces.generators.spec import Generator
    from alloclab.traces.reading import Reading

    entry = plan.prepare[key]
    source = Path(entry["file"]) if "file" in entry else Generator.model_validate(entry["generator"])
    try:
        trace = prepared(source, paths.prepared_trace(key), Reading.model_validate(entry.get("reading", {})))
    except InputError as error:
        return {"problems": [problem("error", "rejected", error, trace=entry["name"], file=entry.get("file"))]}
    floors, device = [floor.stored() for floor in floors_of(trace)], recognise(trace)
    output = Output(roomy_arena=trace.roomy_arena, growth=growth_of(trace).stored(), floors=floors)
    if device.addresses_total:
        output["device"], output["result"] = vars(device), str(trace.path.with_suffix(".device"))
        write_tables(Path(output["result"]), Measurement(device, *device_heap(trace, device)).tables())
    return output
