"""What a log's own allocator changes in a run. It is known only once the log is read, so no plan holds it."""

from collections.abc import Sequence

from allocators.core.regions import Regions, parse_regions
from alloclab.pipeline.planned_allocators import variants
from alloclab.pipeline.records import AllocatorEntry, Plan, read_output
from alloclab.records.devices import Device, common_device


class Setup:
    """Of the analysis of one trace, or of those of a program."""

    def __init__(self, plan: Plan, analyses: Sequence[str]) -> None:
        job, outputs = (
            plan.analyse[analyses[0]],
            (read_output("prepare", plan.analyse[key]["prepare"]) for key in analyses),
        )
        self.device = common_device([Device(**output.get("device", {})) for output in outputs])
        self.target = (job["follows_log"] and self.device.device_target) or job["target"]
        self._own, self._regions = self.device.device_allocators or [], job["regions"]
        joining = (name for name in self._own if not any(entry["name"] == name for entry in plan.allocators))
        self.allocators = plan.allocators + [entry for name in joining for entry in variants(name, name, {}, False)]

    def regions_of(self, entry: AllocatorEntry) -> Regions:
        """Those that a log shows are only the least that fit it, so no other allocator is held to them."""
        regions = self._regions or (entry["name"] in self._own and self.device.device_regions)
        return parse_regions(regions) if regions else ()


def all_allocators(plan: Plan) -> dict[str, AllocatorEntry]:
    """Those that were planned, and then those that were recognised."""
    recognised = (entry for key in plan.analyse for entry in Setup(plan, [key]).allocators)
    return {entry["name"]: entry for entry in (*plan.allocators, *recognised)}
