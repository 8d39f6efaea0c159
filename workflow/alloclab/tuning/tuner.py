"""Tuning from start to end: search, confirm the winner, and measure how much of its heap is luck."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from allocators.core import catalogue
from allocators.core.kernel import Requests
from allocators.core.params import unknown
from allocators.core.target import HOST, Target
from allocators.export.interface import PLAIN, Form
from alloclab.advice.wording import Remark
from alloclab.answers import doubts_of
from alloclab.config import DeviceLimits
from alloclab.devices.asking import device_of, own_heap
from alloclab.drop_ins import fitting_form, for_traces, offer
from alloclab.emulation.toolchain import Toolchain, unavailable
from alloclab.errors import InputError
from alloclab.forecast.horizon import Horizon
from alloclab.measuring import facts_of
from alloclab.records.traces import TraceFacts
from alloclab.records.tuning import Holdout, TunedHeap, Variation
from alloclab.replay.events import ALIGN_WITHOUT_TARGET, Trace, requests_of
from alloclab.replay.limits import Limits
from alloclab.replay.program import program_of
from alloclab.tuning.adjustable import IN_USE
from alloclab.tuning.candidates import Candidate, Space, tunable_names
from alloclab.tuning.confirming import Confirmed, Confirmer, needs_emulation
from alloclab.tuning.estimates import Estimator, Workload
from alloclab.tuning.search import (
    CHOOSING_SEEDS,
    SPEED_SHARE,
    STEPS_TIE,
    TIE,
    Estimates,
    Search,
    effort,
    quickest,
    smallest_first,
)
from alloclab.tuning.sizes import count_sizes

BUDGET_EVENTS, LEAST_BUDGET, MOST_BUDGET = 70_000_000, 80, 400
COPY_SEEDS = range(CHOOSING_SEEDS.stop, CHOOSING_SEEDS.stop + 19)  # these had no say in the choice
TRIES_PER_SHAPE = 2  # that break a limit, before the rest of that shape are given up
MOST_DISAPPOINTMENTS = 4  # finalists that keep the limits, but whose safe heap is larger than was estimated
SAYING_SECONDS = 3.0
PREFERENCES = ("heap", "speed")
Say = Callable[[str], None]


@dataclass(frozen=True)
class Tuned:
    status: Literal["ok", "not_found", "over_limits"]
    cause: str | None
    target: Target | None
    limits: DeviceLimits
    requests: Requests
    facts: TraceFacts  # of the whole program
    traces: int
    settings_tried: int
    winner: Confirmed | None  # over the limits, the smallest heap that was found
    stock: Confirmed | None
    rivals: Sequence[Confirmed]
    holdouts: Sequence[Holdout] = ()
    variations: Sequence[Variation] = ()
    own: TunedHeap = field(default_factory=TunedHeap)  # the columns about the allocator that the logs are from
    choices: TunedHeap = field(default_factory=TunedHeap)  # the smallest and the quickest, side by side
    form: Form = PLAIN  # of the C that was asked for, and that was counted
    offer: Remark | None = None  # of the drop-in that fits the log, if none was asked for

    @property
    def heap_to_ship(self) -> int | None:
        """The forecast or, with none, what the traces need. None if they leak, or nothing keeps the limits."""
        if self.status != "ok" or self.winner is None or (self.winner.run.growth or self.facts.growth) == "growing":
            return None
        return self.winner.run.forecast_heap_bytes or self.winner.heap_bytes


def default_budget(traces: Sequence[Trace]) -> int:
    """With several traces, the search is run again without each."""
    events = sum(trace.summary.events for trace in traces) * len(traces)
    return min(max(BUDGET_EVENTS // max(events, 1), LEAST_BUDGET), MOST_BUDGET)


def _keeps_limits(confirmed: Confirmed | None) -> bool:
    return confirmed is not None and confirmed.broken_limit is None


def _ships_in(confirmed: Confirmed) -> float:
    return confirmed.run.forecast_heap_bytes or math.inf


def _side_by_side(smallest: Confirmed, quick: Confirmed, estimates: Estimates) -> TunedHeap:
    kinds = {(each.candidate.name, each.candidate.has_cache) for each in (smallest, quick)}
    steps = estimates[smallest.candidate].steps if len(kinds) == 1 else 0
    return TunedHeap(
        smallest_algorithm=smallest.candidate.name,
        smallest_heap_bytes=smallest.heap_bytes,
        quickest_algorithm=quick.candidate.name,
        quickest_heap_bytes=quick.heap_bytes,
        quickest_settings=quick.candidate.settings,
        quickest_steps_share=estimates[quick.candidate].steps / steps if steps else None,
    )


class _Tuner:
    def __init__(
        self,
        traces: Mapping[str, Trace],
        target: Target | None,
        limits: DeviceLimits,
        toolchain: Toolchain,
        names: Sequence[str],
        say: Say,
        budgets: Limits,
        horizon: Horizon,
        form: Form,
    ) -> None:
        self.traces, self.target, self.limits, self.names, self.say = traces, target, limits, names, say
        self.program = program_of(list(traces.values()))
        self.requests = self.program.requests
        self.estimator = Estimator(self.requests, target, budgets, horizon)
        self.confirmer = Confirmer(self.program, target, limits, toolchain, budgets, horizon, form)
        self.broken_shapes = Counter[tuple[object, ...]]()
        self._said_at = time.monotonic()

    def search(self, traces: Sequence[Trace], budget: int) -> Search:
        # Alignment is a demand of the program, not a thing to tune.
        requests = replace(requests_of(traces), max_align=self.requests.max_align)
        sizes = count_sizes(
            traces, self.target.align if self.target else ALIGN_WITHOUT_TARGET, (self.target or HOST).word
        )
        space = Space(self.names, requests, sizes, self.target)
        search = Search(space, traces, self.estimator, needs_emulation(self.limits), self._show_progress)
        search.run(budget)
        return search

    def _show_progress(self, search: Search) -> None:
        if search.estimates and time.monotonic() - self._said_at > SAYING_SECONDS:
            smallest = min(estimate.heap_bytes for estimate in search.estimates.values())
            self.say(f"  {len(search.tried):,} tried; the smallest heap so far is about {smallest:,} bytes")
            self._said_at = time.monotonic()

    def confirm(self, candidate: Candidate) -> Confirmed | None:
        is_new = candidate not in self.confirmer.results
        if is_new:
            self.say(f"  {candidate.name} with {'its default' if candidate.is_stock else 'tuned'} settings")
        confirmed = self.confirmer.confirm(candidate)
        self.broken_shapes[candidate.shape] += is_new and not _keeps_limits(confirmed)
        return confirmed

    def is_open(self, candidate: Candidate) -> bool:
        """Whether it is not yet known, or likely, to break a limit."""
        if candidate in self.confirmer.results:
            return _keeps_limits(self.confirmer.results[candidate])
        return self.broken_shapes[candidate.shape] < TRIES_PER_SHAPE

    def best_stock(self, estimates: Estimates) -> Confirmed | None:
        """No safe heap is below its estimate, so those estimated above the best need not be confirmed."""
        best = None
        for each in (each for each in smallest_first(estimates) if each.is_stock):
            if best and estimates[each].heap_bytes >= best.heap_bytes:
                break
            confirmed = self.confirm(each)
            if confirmed and _keeps_limits(confirmed) and (best is None or confirmed.heap_bytes < best.heap_bytes):
                best = confirmed
        return best

    def best(
        self, estimates: Estimates, choose: Callable[[Estimates], Candidate], at_most: float = math.inf
    ) -> Confirmed | None:
        """Confirm the choice, and choose again with its real heap, until the choice is one that is confirmed."""
        results, disappointments = self.confirmer.results, 0
        while True:
            known = {}
            for each, estimate in estimates.items():
                heap_bytes = (results.get(each) or estimate).heap_bytes
                may_be_tried = each in results or disappointments < MOST_DISAPPOINTMENTS
                if self.is_open(each) and may_be_tried and heap_bytes <= at_most:
                    known[each] = replace(estimate, heap_bytes=heap_bytes)
            if not known:
                return None
            choice = choose(known)
            if choice in results:
                return results[choice]
            disappointments += _keeps_limits(self.confirm(choice))

    def quicker(self, estimates: Estimates, smallest: Confirmed) -> Confirmed:
        """The quickest that needs at most 2% more, both as logged and by the forecast."""
        if not smallest.candidate.climbs and smallest.candidate.algorithm.worst_case == "O(1)":
            return smallest  # its steps are of another kind, so no hybrid is known to be quicker
        at_most = min(smallest.heap_bytes * (1 + SPEED_SHARE), self.limits.heap or math.inf)
        left = {each: estimate for each, estimate in estimates.items() if each.climbs or each == smallest.candidate}
        for _ in range(MOST_DISAPPOINTMENTS):
            found = self.best(left, quickest, at_most) or smallest
            usual, least = (effort(each.candidate, estimates[each.candidate]) for each in (smallest, found))
            if smallest.candidate.climbs and usual <= least * (1 + STEPS_TIE):
                break
            if _ships_in(found) <= _ships_in(smallest) * (1 + SPEED_SHARE):
                return found
            del left[found.candidate]
        return smallest

    def hold_out(self, name: str, budget: int, winner: Confirmed, prefer: str) -> Holdout | None:
        self.say(f"Tuning again without {name}")
        search = self.search([trace for other, trace in self.traces.items() if other != name], budget)
        estimates = {each: estimate for each, estimate in search.estimates.items() if self.is_open(each)}
        if not estimates:
            return None
        choice, left_out = search.choose(estimates), Workload(self.traces[name])
        if prefer == "speed":
            at_most = estimates[choice].heap_bytes * (1 + SPEED_SHARE)
            choice = quickest({each: known for each, known in estimates.items() if known.heap_bytes <= at_most})
        needed, tuned = search.heap_for(choice, left_out), self.estimator.heap_beside(winner, left_out)
        heaps = Holdout(
            others_heap_bytes=estimates[choice].heap_bytes, needed_heap_bytes=needed, tuned_heap_bytes=tuned
        )
        return heaps | Holdout(trace=name, algorithm=choice.name, settings=choice.settings)

    def rivals(self, chosen: Sequence[Confirmed | None]) -> list[Confirmed]:
        """For each algorithm, its stock heap and one tuned heap: the one chosen, or else the smallest confirmed."""
        confirmed = sorted(filter(None, self.confirmer.results.values()), key=lambda each: each.heap_bytes)
        shown: dict[tuple[str, bool, bool], Confirmed] = {}
        for each in filter(None, [*chosen, *confirmed]):
            shown.setdefault((each.candidate.name, each.candidate.is_stock, _keeps_limits(each)), each)
        return sorted(shown.values(), key=lambda each: each.heap_bytes)

    def tune(self, budget: int, prefer: str) -> Tuned:
        self.say(f"Trying each allocator's defaults, and up to {budget:,} other settings")
        search = self.search(list(self.traces.values()), budget)
        self.say("Confirming the finalists")
        stock = self.best_stock(search.estimates)
        if stock and stock.candidate.climbs:  # users will want one of the classic allocators beside it
            self.best_stock({each: estimate for each, estimate in search.estimates.items() if not each.climbs})
        at_most = min(stock.heap_bytes if stock else math.inf, self.limits.heap or math.inf)
        winner = self.best(search.estimates, search.choose, at_most)
        if winner and stock and stock.heap_bytes <= at_most and _ships_in(stock) * (1 + TIE) < _ships_in(winner):
            winner = stock
        hybrids = {each: estimate for each, estimate in search.estimates.items() if each.climbs}
        hybrid = self.best(hybrids, search.choose) if winner and not winner.candidate.climbs else None
        choices = TunedHeap(preference=prefer)
        if winner:
            quick = self.quicker(search.estimates, winner)
            choices |= _side_by_side(winner, quick, search.estimates)
            winner = quick if prefer == "speed" else winner
        shown = winner or self.best(search.estimates, lambda estimates: smallest_first(estimates)[0])
        facts = facts_of(self.program, self.target) | TraceFacts(
            trace=", ".join(self.traces), doubts=doubts_of(self.traces)
        )
        facts.limit_heap_bytes = self.limits.heap
        asked, rivals = (self.target, self.limits, self.requests, facts, len(self.traces)), self.rivals([shown, hybrid])
        tuned = Tuned("ok", None, *asked, len(search.tried), shown, stock, rivals, choices=choices)
        return self._with_doubts(tuned, winner, search, budget) if winner else self._without_answer(tuned)

    def _without_answer(self, tuned: Tuned) -> Tuned:
        if tuned.winner:
            cause = (
                f"the smallest heap found is {tuned.winner.heap_bytes:,} bytes, and the limit is {self.limits.heap:,}"
            )
            return replace(tuned, status="over_limits", cause=cause)
        if tuned.rivals:
            smallest = tuned.rivals[0]
            cause = f"none keeps within the limits; with {smallest.candidate.name}, {smallest.broken_limit}"
            return replace(tuned, status="over_limits", cause=cause, winner=smallest)
        peak, largest = self.requests.peak_bytes, self.requests.largest
        cause = f"no arena that was tried serves a peak of {peak:,} bytes with requests of up to {largest:,}"
        cause += f", within {steps:,} steps" if (steps := self.estimator.budgets.step_budget) else ""
        return replace(tuned, status="not_found", cause=cause)

    def _with_doubts(self, tuned: Tuned, winner: Confirmed, search: Search, budget: int) -> Tuned:
        tightest = search.tightest_trace(winner.candidate)
        name = next(name for name, trace in self.traces.items() if trace is tightest)
        self.say(f"Replaying {len(COPY_SEEDS)} changed copies of {name}")
        heaps = {seed: self.estimator.heap_beside(winner, Workload(tightest, seed)) for seed in COPY_SEEDS}
        copies = [Variation(trace=name, seed=seed, needed_heap_bytes=heap) for seed, heap in heaps.items()]
        prefer = str(tuned.choices.preference)
        holdouts = [self.hold_out(name, budget, winner, prefer) for name in self.traces if len(self.traces) > 1]
        return replace(tuned, holdouts=list(filter(None, holdouts)), variations=copies)


def tune(
    traces: Mapping[str, Trace],
    target: Target | None = None,
    limits: DeviceLimits | None = None,
    toolchain: Toolchain | None = None,
    allocators: Sequence[str] | None = None,
    budget: int | None = None,
    say: Say = lambda line: None,
    step_budget: int | None = None,
    horizon: Horizon | None = None,
    form: Form = PLAIN,
    prefer: str = "heap",
) -> Tuned:
    """One allocator and one heap for all the traces, which are by name. The same arguments give the same answer.

    `budget` is how many settings to try beside each allocator's defaults. `say` is given lines of progress.
    """
    limits, toolchain = limits or DeviceLimits(), toolchain or Toolchain()
    for name in allocators or ():
        if name in catalogue.names() and name not in tunable_names():
            raise InputError(f"{name} cannot be tuned: only built-in kernels that never move a block can")
        if name not in tunable_names():
            raise InputError(unknown("allocator", name, tunable_names()))
    if needs_emulation(limits) and (cause := unavailable(target, toolchain)):
        raise InputError(f"a limit on calls or flash cannot be checked: {cause}")
    if prefer not in PREFERENCES:
        raise InputError(unknown("preference", prefer, PREFERENCES))
    if budget is not None and budget < 0:
        raise InputError(f"the budget must be 0 or more, not {budget}")
    names = list(dict.fromkeys(allocators or tunable_names()))
    logs = list(traces.values())
    device, budgets, horizon = device_of(logs), Limits(step_budget), horizon or Horizon()
    target = target or device.layout
    form = for_traces(form, logs, target)
    with IN_USE:
        tuner = _Tuner(traces, target, limits, toolchain, names, say, budgets, horizon, form)
        tuned = replace(tuner.tune(default_budget(logs) if budget is None else budget, prefer), form=form)
    own = own_heap(logs, device, target, budgets, horizon)
    if not needs_emulation(limits) and (own.own_heap_bytes or 0) <= (limits.heap or math.inf):  # it keeps the limits
        tuned = replace(tuned, own=own)
    if form.flavour or target is None or not tuned.winner:
        return tuned
    fitting, chosen = fitting_form(logs, target, device), tuned.winner.candidate
    return replace(tuned, offer=offer(fitting, tuned.heap_to_ship, chosen.algorithm, chosen.params, logs, target))
