"""What the rules ask of the plan: each job's command, inputs and name."""

import shlex
import sys
from pathlib import Path
from typing import Any

from alloclab.pipeline import paths
from alloclab.pipeline.records import Plan


class Wiring:
    def __init__(self, workflow: Any, plan: Plan) -> None:
        self.plan, self.key, self._workflow = plan, plan.key, workflow
        self.database, self.reports = paths.output_of("database", self.key), paths.output_of("reports", self.key)

    def command(self, step: str) -> str:
        """The shell command of a step, up to its key."""
        return shlex.join([sys.executable, "-P", "-m", "alloclab.pipeline", step, self.key])

    def redo(self, step: str) -> str:
        """A rule that the user forces must not find its stored results. Known only once the rules are read."""
        asked = self._workflow.dag_settings
        return "--redo" if asked.forceall or step in asked.forcerun else ""

    def outputs(self, step: str) -> list[Path]:
        return [paths.output_of(step, key) for key in getattr(self.plan, step)]

    def optional(self, step: str, target: str, always: bool = False) -> list[Path]:
        """Jobs that were once asked for by `target` stay in the results for as long as they are up to date."""
        wanted = always or target in self._workflow.dag_settings.targets
        return [path for path in self.outputs(step) if wanted or path.exists()]

    def needs(self, step: str, key: str) -> list[Path]:
        job = getattr(self.plan, step)[key]
        prepared = [self.plan.analyse[analysis]["prepare"] for analysis in job.get("analyses", [])]
        earlier = [(name, job[name]) for name in ("prepare", "analyse", "program") if job.get(name)]
        return [paths.output_of(*needed) for needed in [*earlier, *(("prepare", key) for key in prepared)]]
