"""From config.yaml and the files in traces/ to the jobs of a plan, and their keys."""

import importlib.metadata
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from allocators.core import catalogue
from allocators.core.files import digest
from allocators.core.names import BASELINES, KERNELS, MODELS
from allocators.core.regions import regions_text
from allocators.core.sources import source_file, sources_of
from allocators.core.target import Target
from alloclab.config import Config, TraceSettings, read_config
from alloclab.emulation.toolchain import unavailable
from alloclab.forecast.horizon import Horizon
from alloclab.pipeline import paths
from alloclab.pipeline.planned_allocators import configured, emulated_versions, plan_allocators
from alloclab.pipeline.planned_traces import plan_programs, plan_traces
from alloclab.pipeline.records import (
    AllocatorEntry,
    AnalyseJob,
    GroupJob,
    Options,
    Plan,
    Problem,
    Severity,
    StudyJob,
    TimeJob,
    TraceEntry,
    problem,
)
from alloclab.replay.resident import why_not_measured
from alloclab.studies.catalogue import STUDIES

REPLAYED_WITH = ("core", "models", "twins", "export", "replay", "emulation", "records")
COMPILED_WITH = {"compacting": "sequential fit", "buddy": "size class", "system": "size class"}


def files_behind(job: str, *folders: str) -> list[Path]:
    """The code that decides a job's results: all that its module imports, and these folders of either package whole.

    Imports do not show C files, templates or a package's own __init__.py.
    """
    whole = [path for package in paths.PACKAGES for folder in folders for path in (package / folder).rglob("*")]
    found = {*sources_of(source_file(f"alloclab.pipeline.{job}")), *(path.resolve() for path in whole)}
    return sorted(path for path in found if path.is_file() and "__pycache__" not in path.parts)


def replay_version() -> str:
    return digest(files_behind("replaying", *REPLAYED_WITH), importlib.metadata.version("numba"))


def _emulated_targets(config: Config, traces: list[TraceEntry], problems: list[Problem]) -> list[Target]:
    targets = dict.fromkeys(config.settings_of(trace["name"]).target for trace in traces)
    absent = {target: unavailable(target, config.mcu) for target in targets if target and target.processor}
    severity: Severity = "warning" if config.mcu.compiler else "note"
    problems += [problem(severity, "not_emulated", note) for note in dict.fromkeys(absent.values()) if note]
    return [target for target, note in absent.items() if not note]


def _compile_jobs(allocators: list[AllocatorEntry], replay: str) -> dict[str, list[str]]:
    """Kernels that share mechanisms share a job, in which numba compiles those once."""
    families: dict[str, list[AllocatorEntry]] = defaultdict(list)
    for entry in allocators:
        families[COMPILED_WITH.get(entry["family"]) or entry["family"]].append(entry)
    kernels = {digest(members, replay): [entry["name"] for entry in members] for members in families.values()}
    return {digest(replay): []} | kernels


def _study_jobs(traces: dict[str, TraceEntry], replay: str) -> dict[str, StudyJob]:
    jobs, code = {}, digest(files_behind("extras", "studies"), replay)
    for study in STUDIES:
        versions = [catalogue.find(name).version(catalogue.find(name).validate({})) for name in study.kernels]
        for prepare in [None, *(key for key, trace in traces.items() if study.on_traces and "file" in trace)]:
            job = StudyJob(study=study.name, prepare=prepare)
            jobs[digest(job, versions, code)] = job
    return jobs


def _group_jobs(groups: Mapping[str, list[str]], analyses: Mapping[str, str], *inputs: object) -> dict[str, GroupJob]:
    jobs = [GroupJob(name=name, analyses=[analyses[trace] for trace in traces]) for name, traces in groups.items()]
    return {digest(job, inputs): job for job in jobs}


def _naming(settings: TraceSettings) -> dict[str, Any]:
    stamp = settings.elf and paths.stamp(settings.elf)
    return settings.model_dump(mode="json", include={"elf", "wrappers"}) | {"stamp": stamp}


def make_plan(overrides: Mapping[str, Any]) -> Plan:
    config, problems = read_config(paths.CONFIG, overrides), list[Problem]()
    traces, replay, reader = (
        plan_traces(config, problems),
        replay_version(),
        digest(files_behind("preparing", "traces", "models")),
    )
    targets = _emulated_targets(config, traces, problems)
    allocators = plan_allocators(config, targets, problems)
    emulated: dict[Target | None, dict[str, str]] = {
        target: emulated_versions(allocators, target, config, problems) for target in targets
    }
    unmeasured = why_not_measured() if any(entry["algorithm"] in BASELINES for entry in allocators) else None
    problems += [problem("note", "not_measured", unmeasured)] if unmeasured else []
    options = Options(
        step_budget=config.step_budget,
        time_budget=config.time_budget,
        repeats=config.repeats,
        sizing=config.sizing,
        saturation=config.saturation.model_dump(mode="json") if config.saturation else None,
        studies=config.studies,
        mcu=config.mcu.model_dump(mode="json", exclude_unset=True),
        replay=replay,
    )
    untimed_options = {name: value for name, value in options.items() if name not in ("repeats", "studies")}

    prepare, analyse, analysis_of, limits = {digest(trace, reader): trace for trace in traces}, {}, {}, {}
    for key, trace in prepare.items():
        name, settings = trace["name"], config.settings_of(trace["name"])
        target = settings.target.label if settings.target else None
        job = AnalyseJob(
            horizon=str(settings.horizon or Horizon()),
            prepare=key,
            arena=config.arenas.get(name),
            target=target,
            emulated=emulated.get(settings.target, {}),
            regions=regions_text(settings.regions) if settings.regions else None,
            follows_log=target in (None, "host") and not config.traces.get(name, TraceSettings()).target,
        )
        analysis_of[name] = digest(job, allocators, untimed_options, unmeasured)
        analyse[analysis_of[name]] = job
        limits[name] = settings.limits.model_dump() if settings.limits else {}
    programs = plan_programs(config, analysis_of)
    alone = {name: [name] for name in analysis_of if not any(name in members for members in programs.values())}
    built_in = {name: catalogue.find(name) for name in KERNELS}
    tuner = (
        digest(files_behind("extras", "tuning")),
        [kernel.version(kernel.validate({})) for kernel in built_in.values()],
    )
    program = _group_jobs(programs, analysis_of)
    timed = [*(TimeJob(analyse=key) for key in analyse), *(TimeJob(program=key) for key in program)]
    return Plan(
        allocators=allocators,
        compile=_compile_jobs(allocators, replay),
        prepare=prepare,
        analyse=analyse,
        time={digest(job, config.repeats): job for job in timed},
        study=_study_jobs(prepare, replay),
        program=program,
        tune={
            key: job
            for name, members in (programs | alone).items()
            for key, job in _group_jobs({name: members}, analysis_of, tuner, limits[members[0]]).items()
        },
        limits=limits,
        naming={name: _naming(config.settings_of(name)) for name in analysis_of},
        config=options,
        problems=problems,
        code=digest(files_behind("__main__", "results", "reports", "advice", "export")),
        has_user_code=bool(config.mcu.compiler)
        or any(source not in KERNELS + BASELINES + MODELS for source, _ in configured(config).values()),
    )
