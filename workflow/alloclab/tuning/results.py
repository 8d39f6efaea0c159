"""What tuning found, as records, as a config.yaml entry and as advice."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import yaml

from allocators.core.kernel import Requests
from allocators.core.target import HOST
from allocators.export import DEFAULT_PREFIX, CFiles, export_c, usage_lines
from allocators.export.interface import Form
from alloclab.advice import remarks
from alloclab.advice.wording import Remark, remark
from alloclab.drop_ins import after_usage
from alloclab.errors import InputError
from alloclab.records.declaring import Row, column
from alloclab.records.measurement import Measurement
from alloclab.records.tuning import Rival, TunedHeap
from alloclab.tuning.candidates import Candidate
from alloclab.tuning.confirming import Confirmed
from alloclab.tuning.tuner import Tuned

if TYPE_CHECKING:
    import polars as pl


def config_entry(tuned: Tuned, candidate: Candidate, program: str = "") -> str:
    """Lines for config.yaml. A setting is left out if it has the same value by default, whatever the trace."""
    algorithm, settings = candidate.algorithm, candidate.settings
    for key in candidate.settings:
        rest = algorithm.validate({other: value for other, value in settings.items() if other != key})
        defaults = [algorithm.settings(rest, each, tuned.target)[key] for each in (tuned.requests, Requests())]
        if defaults == [settings[key]] * 2 and key not in ("page_size", "classes"):
            del settings[key]
    name = "_".join(["tuned", *re.findall(r"[A-Za-z0-9]+", program)])
    entry = yaml.safe_dump(
        {"algorithm": candidate.name, **settings}, default_flow_style=True, sort_keys=False, width=2**20
    )
    return f"allocators:\n  {name}: {entry}"


def _rival(rival: Confirmed) -> Rival:
    named = Rival(algorithm=rival.candidate.name, settings=rival.candidate.settings, is_stock=rival.candidate.is_stock)
    return named | Rival(heap_bytes=rival.heap_bytes, broken_limit=rival.broken_limit)


def _headline(tuned: Tuned, program: str) -> TunedHeap:
    row = TunedHeap.of(tuned.facts) | TunedHeap(status=tuned.status, stop_cause=tuned.cause)
    row |= TunedHeap(settings_tried=tuned.settings_tried) | tuned.own | tuned.choices
    if stock := tuned.stock:
        row |= TunedHeap(stock_algorithm=stock.candidate.name, stock_heap_bytes=stock.heap_bytes)
        row.stock_forecast_heap_bytes = stock.run.forecast_heap_bytes
    if winner := tuned.winner:
        row |= TunedHeap.of(winner.run) | TunedHeap.of(_rival(winner)) | TunedHeap(status=tuned.status)
        row.arena_bytes, row.control_bytes = winner.run.safe_arena_bytes, winner.run.safe_control_bytes
        row.worst_call_instructions = winner.run.advised_worst_call
    if winner and tuned.status == "ok":
        row.config_entry = config_entry(tuned, winner.candidate, program)
        said = list(remarks.about_other_runs(tuned.facts, winner.run, tuned.traces))
        if shipped := winner.run.forecast_heap_bytes:
            row.margin_bytes, said = shipped - winner.heap_bytes, [*said, remark("assumes")]
        row.margin_meaning = remarks.joined([remark("no_advice")] if row.growth == "growing" else said)
    return row


class Tuning(TunedHeap):
    """The columns of `tuned_heaps`, with `settings` as a mapping, and what must be said beside them."""

    doubts: list[str] = column()

    def __init__(self, tuned: Tuned, program: str = "") -> None:
        self.tuned, self.found = tuned, Measurement(*map(_rival, tuned.rivals), *tuned.holdouts, *tuned.variations)
        vars(self).update(vars(_headline(tuned, program)), doubts=tuned.facts.doubts)

    def frame(self, table: str) -> "pl.DataFrame":
        """tuned_rivals, tuned_holdouts or tuned_variations."""
        return self.found.frame(table)

    def c_files(self, prefix: str = DEFAULT_PREFIX, name: str = "heap") -> CFiles:
        """The winner as C."""
        if self.status != "ok" or not (winner := self.tuned.winner):
            raise InputError(self.advice[0].text)
        chosen = winner.candidate
        return export_c(
            chosen.algorithm,
            chosen.params,
            self.tuned.requests,
            self.tuned.target,
            prefix=prefix,
            name=name,
            form=self.form,
        )

    @property
    def heap_to_ship(self) -> int | None:
        """The forecast or, with none, what the traces need. None if they leak, or nothing keeps the limits."""
        return self.tuned.heap_to_ship

    @property
    def form(self) -> Form:
        """Of its C. A drop-in holds the heap to ship."""
        form = self.tuned.form
        if form.is_drop_in and self.status == "ok" and not self.heap_to_ship:
            raise InputError(f"--as {form.flavour}: the traces leak, so no heap is advised; give export --heap-bytes")
        return replace(form, heap_bytes=self.heap_to_ship) if form.is_drop_in else form

    def usage_lines(self, prefix: str = DEFAULT_PREFIX, name: str = "heap") -> str | None:
        """C that uses those files, in the heap to ship."""
        if not (heap := self.heap_to_ship):
            return None
        lines = usage_lines(heap, align=(self.tuned.target or HOST).align, prefix=prefix, name=name, form=self.form)
        return lines if self.form.is_drop_in else remarks.in_c(heap, self.heap_bytes, self.horizon) + lines

    @property
    def advice(self) -> list[Remark]:
        return list(self._advice())

    def _advice(self) -> Iterator[Remark]:
        tuned, heap = self.tuned, self.heap_to_ship or 0
        yield from remarks.about_tuning(self, tuned.facts, tuned.traces)
        yield from (remark("doubt", doubt=doubt) for doubt in self.doubts)
        if self.status != "ok" or not tuned.winner:
            return
        run = tuned.winner.run
        if heap:
            yield remark("assumes" if self.forecast_heap_bytes else "no_guarantee")
        yield from remarks.about_failed_requests(tuned.facts, heap, [(str(self.algorithm), run.heap_with_failed_bytes)])
        if (mean := run.advised_instructions_per_event) is not None:
            yield remark("instructions", mean=mean, worst=run.advised_worst_call, flash=run.code_bytes)
        if tuned.limits.heap and heap > tuned.limits.heap:
            yield remark("over_heap", heap=heap, limit=tuned.limits.heap)
        if tuned.target is None:
            yield remark("no_target")
        if tuned.offer:
            yield tuned.offer

    def as_json(self) -> Row:
        row = {name: value for name, value in self.as_dict().items() if name not in ("source", "header", "usage")}
        tables = self.found.tables(whole=True)
        details = {name: tables.get(f"tuned_{name}", []) for name in ("rivals", "holdouts", "variations")}
        return row | details | {"advice": [each._asdict() for each in self.advice]}

    def records(self) -> Measurement:
        """As the database takes them, with the C."""
        row = TunedHeap.of(self)
        if self.status == "ok":
            usage = self.usage_lines()
            row |= TunedHeap(**self.c_files()._asdict(), usage=usage and usage + after_usage(self.tuned.offer))
        return self.found | row
