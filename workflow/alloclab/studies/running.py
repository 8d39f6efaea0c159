"""One job of the studies."""

from alloclab.records.measurement import Tables
from alloclab.replay.events import Trace
from alloclab.replay.machine import this_machine
from alloclab.studies.catalogue import REFERENCES
from alloclab.studies.policies import measure_on_models, measure_on_trace
from alloclab.studies.references import measure_references


def measure(job: str, named_trace: tuple[str, Trace] | None = None) -> Tables:
    if job == REFERENCES.name:
        rows = measure_references()
    else:
        rows = measure_on_trace(*named_trace) if named_trace else measure_on_models()
    return {"study_measurements": rows, "machines": [this_machine().stored()]} if rows else {}
