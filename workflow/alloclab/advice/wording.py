"""Every sentence of advice, by its code. The terminal, the API, the database and the reports all take theirs from here.

A field's format is the name of a function in units.py, or #noun for a count of that noun.
"""

from string import Formatter
from typing import Any, NamedTuple

from alloclab import units

# Why an allocator is recommended. The view ranking_choices picks the code, and gives the fields as text.
REASONS = {
    "over_limits": "No allocator keeps within the stated limits.",
    "not_comparable": "No allocator has a heap that can be compared.",
    "only_within_limits": "No other allocator keeps within the stated limits.",
    "only_ranked": "No other allocator could be ranked with it.",
    "only_timed": "It is the only one whose speed could be measured.",
    "only_sized": "It is the only one whose {memory} is known.",
    "kept": "It was recommended before, and the new times are no clear evidence for {rival}.",
    "smallest": "No other comes within 10% of its {memory}: {rival} needs {excess} more.",
    "faster": "It has a clear lead in speed among those with a similar {memory}: {rival} takes {ratio} times {cost}.",
    "faster_unsized": "It has a clear lead in speed: {rival} takes {ratio} times {cost}.",
    # Where no speed decides, one of these three opens the sentence, and one of the rest ends it.
    "level": "No allocator with a similar {memory} is clearly faster, and ",
    "level_unsized": "No allocator is clearly faster, and ",
    "untimed": "No speeds can be compared, and ",
    "better_bound": "its worst case is {bound} where that of {rival} is {rival_bound}.",
    "less_memory": "{rival} needs {excess} more memory.",
    "fewer_instructions": "{rival} takes more instructions.",
    "fewer_steps": "{rival} takes more steps.",
    "first_name": "only the order of their names parts it from {rival}.",
}
NOT_CYCLES = "The counts are instructions, not cycles, and the worst call seen is no bound."
NOTES = {
    "heap": "Use {allocator} with a heap of {heap}.",
    "device": "{trace} is from {titles} on a {bits}-bit chip: our model gives all {total:,} of its addresses.",
    "devices": "{trace} is from {titles}, on a {bits}-bit chip: each model gives all {total:,} of its addresses. A"
    " longer log may tell them apart.",
    "unknown_device": "{trace} is from no allocator that we model, or does not hold its every call: none gives more"
    " than the first {matched:,} of its {total:,} addresses.",
    "name_one": "To size an allocator for it, name one with --allocator.",
    "other_device": "The addresses are not those of {title}: they part at call {call:,}, where {size:#byte} got"
    " {address}.",
    "set": "Set {setting} to {value:,}.",
    "set_for": "For {title}, set {setting} to {value:,}.",
    "own_saved": "As logged, {allocator} needs {saved:#byte} less.",
    "own_close": "{allocator} saves less than runs differ by, so unless you need its speed, keep what you have.",
    "own_least": "{allocator} needs no less, so unless you need its speed, keep what you have.",
    "conte": "Conte's own code keeps more control data: give it a pool of {pool:,} bytes.",
    "regions": "Its regions are {sizes} bytes.",
    "least_regions": "All but the last are the least that give the log's addresses; give the true sizes as regions.",
    "suggested_regions": "The log's blocks lie in regions apart, and this is for one. For a heap in each, give their"
    " sizes, as in --regions {regions}.",
    "control": "{heap:,} bytes: an arena of {arena:,} and {control:,} of control data.",
    "floor": "The floor is {floor:size}.",
    "forecast": "{these} {need:,}. The rest is for a run {longer}.",
    "assumes": "A forecast should fail at most 1 time in 20. It is no worst-case guarantee: none covers work that was"
    " not in the log.",
    "far": "Over so long a run, a leak too slow to show in the log would matter: capture for as long as you can.",
    "c_forecast": "The traces need {need:,} bytes. The rest is the forecast for the horizon {horizon}.",
    "c_exact": "This is what the traces need, with no forecast for other runs.",
    "no_stamps": "With no time stamps, the horizon {horizon} could not be used.",
    "steady": "No leak shows{live}.",
    "no_guarantee": "Without a forecast, a heap size holds for its traces only; it is no worst-case guarantee.",
    "no_forecast": "The work is steady, but no larger heap was found that this allocator can be trusted in.",
    "short": "There is no forecast, because the run is too short to tell steady work from a leak. Capture at least"
    " 10,000 calls after start-up.",
    "building": "There is no forecast, because live bytes still rise late in the run. If it builds something and exits,"
    " record it on its largest input; if it runs on, capture long enough for them to level off.",
    "phases": "There is no forecast, because the kind of work changes during the run. Capture several rounds of all"
    " its phases, or each as a trace of its own.",
    "filling": "There is no forecast, because a few blocks are still left behind late in the run: a cache that is"
    " filling, or a slow leak. Capture ten times as long.",
    "leak": "{trace} leaks {rate:number} bytes a call{hourly}: one block in {calls:number} calls, of {sizes} bytes.",
    "no_advice": "No heap size is advice until that is mended. To see who leaves them behind, run alloclab explain.",
    "runs_out": "With {allocator} this run needs {need:,} bytes, and a heap of {heap:,} would run out after"
    " about {when}.",
    "ran_out": "With {allocator} this run already needs {need:,} bytes, more than the heap of {heap:,}.",
    "keep_stock": "Tuning saves {saved:,} bytes, less than the {spread:,} by which runs differ. If you have"
    " {allocator}, keep what you have, with {heap:,} bytes.",
    "keep_own": "Keep what you have: {title}, with a heap of {heap:,} bytes. Tuning saves less than the"
    " {spread:,} by which runs differ.",
    "own_gain": "That is {saved} less than the {heap:,} for {title}, which the log is from.",
    "holder": "{finding}: see alloclab explain.",
    "try_tuning": "To see if another allocator saves more than runs differ, run alloclab tune.",
    "bound": "For any order of calls with this peak and range of sizes, {allocator} needs at most {heap:exact_size},"
    " by Robson's bound.",
    "patchy": "A heap of {smallest:,} bytes is enough, but some larger ones failed."
    " All tried from {safe:,} up succeeded.",
    "instructions": "{mean:number} instructions per event, {worst:count} in the worst alloc or free,"
    " {flash:size} of flash.",
    "time": "{ns:duration} per event.",
    "threaded_time": "The time that counts is with the program's {threads:,} threads running freely on {cores:#core}:"
    " {ns:duration} per event.",
    "no_lock": "The program has {threads:,} threads, and this time is on one, without the lock that they would need.",
    "not_cycles": NOT_CYCLES,
    "drop_in": "A drop-in for {replaced} needs the same heap, and more flash and instructions for its statistics and"
    " lock: {command}",
    "export": "For this allocator as C: {command}",
    "whole_blocks": "The log's sizes are whole blocks, which peak at {peak:,} bytes with their headers.",
    "assumption": "{words:sentence}",
    "not_emulated": "{allocator} is not emulated: {cause}.",
    "runner_up": "Runner-up: {allocator}.",
    "runner_up_heap": "Runner-up: {allocator}, which needs {heap:size} as logged.",
    "close_call": "It is a close call: with slightly other times, {rival} would be as good a choice.",
    "within_limits": "It keeps within {limits}.",
    "least_found": "The limit is {limit}; the least found is {least:,}, with {allocator}.",
    "none_run": "No allocator was run on it.",
    "none_ranked": "No {league} allocator has a run that can be ranked.",
    "none_serves": "No {league} allocator {served} every request{where}.",
    "none_for_program": "No allocator has a heap that serves all its traces.",
    "peak": "The trace holds {peak:size} at its peak.",
    "fullest": "{allocator} held the most, {held:size}{at}.",
    "tightest": "The smallest safe heap found to serve it all is {heap:exact_size}, with {allocator}.",
    "derived": "Derived settings: {settings}.",
    "tuned_instead": "The tuned {allocator} would need {heap:,}.",
    "tuned_heap": "Use the tuned {allocator} with a heap of {heap:,} bytes.",
    "tuned": "Tuned, {allocator} needs {heap:exact_size} as logged, {over_floor:times} the floor.",
    "tuned_gain": "That is {saved} less than the best stock allocator, {allocator}, with {heap:size}.",
    "quicker": "For speed, there is a {quick} that needs {quick_heap:,} bytes as logged; the smallest {smallest} needs"
    " {heap:,}.",
    "caches": "Its caches make it quicker on average, and its longest call longer.",
    "fewer_steps": "It takes {saved} fewer steps.",
    "prefer_speed": "To have it, run alloclab tune with --prefer speed.",
    "no_quicker": "Nothing clearly quicker was found within 2% of the smallest heap.",
    "no_target": "With no target, words are 8 bytes, and payloads may be aligned to as little as 8.",
    "copies": "On {copies} copies of {trace} with small changes to order and sizes, the winner needed from {least:,} to"
    " {most:,} bytes. That says little about another run.",
}
WARNINGS = {
    "doubt": "This answer is doubtful: {doubt}",
    "not_the_device": "The addresses are not those of {title}: they part at call {call:,}, where {size:#byte} got"
    " {address}. If the device has it, calls are missing from the log, or it is built with other options.",
    "other_layout": "The log's addresses are those of {logged}, and this size is for {target}.",
    "stopped": "{allocator} on {trace}: {stop}.",
    "no_heap": "{cause:sentence}",
    "sizing_over_budget": "The search for a heap size ran out of budget.",
    "unfinished_probes": "Some probes ran out of budget, so a smaller heap may do.",
    "only_exactly": "A heap of {smallest:,} bytes is enough, but a larger one can fail, so give it exactly that.",
    "unranked": "Its heap is not ranked: {cause}.",
    "over_heap": "The heap of {heap:,} bytes is over the limit of {limit:,}.",
    "unchecked_limits": "Not measured, so not checked: the limit of {limits}.",
    "weak_alignment": "It aligns payloads to {given:#byte}, and the target needs {wanted}.",
    "aligned_export": "Blocks ask for an alignment of {align:,}, so this size holds only for C that is exported with"
    " arena_align={align}, as the command below does.",
    "refused": "First failure: event {event:,} asked for {size:,} bytes{room}{cause}.",
    "failed_one": "A request of {largest:,} bytes failed in the recorded program.",
    "failed_many": "{count:,} requests of up to {largest:,} bytes failed in the recorded program.",
    "failed_served": "This heap would have served {them}.",
    "failed_needs": "To serve {them} too, {needs}.",
    "failed_unserved": "No heap is known that serves {them} too.",
    "no_times": "No time or steps: {stop}. Its memory figures are whole.",
    "no_resident": "No resident memory: {cause}.",
    "no_threaded_time": "No time with the threads running freely: {cause}.",
    "sharing_threads": "Too many threads lived at once, so {count:,} shared another's. Resident memory may be too low.",
    "no_instructions": "No instruction counts: {stop}.",
    "disturbed": "Other work on the machine disturbed the timings.",
    "handles": "The program must hold handles.",
    "reset": "The program was reset {when}. Each run starts in a new heap.",
    "not_tuned": "Tuning gave no answer: {cause}.",
    "unserved_copies": "No heap served {count} of {copies} changed copies.",
}
SENTENCES = NOTES | WARNINGS
_TOGETHER = {
    "heap": "control floor",
    "regions": "regions least_regions",
    "forecast": "forecast no_stamps far",
    "tuned": "tuned tuned_gain",
    "speed": "quicker caches fewer_steps prefer_speed no_quicker",
    "unknown": "short building phases filling no_forecast no_guarantee",
    "cost": "instructions not_cycles",
    "failed": "failed_one failed_many failed_served failed_needs failed_unserved assumption",
    "export": "export drop_in",
}
TOPICS = {code: topic for topic, codes in _TOGETHER.items() for code in codes.split()}


class Remark(NamedTuple):
    code: str
    text: str

    @property
    def is_warning(self) -> bool:
        return self.code in WARNINGS

    @property
    def topic(self) -> str:
        """Remarks in a row that share one belong in one paragraph."""
        return TOPICS.get(self.code, self.text)


class _Formatter(Formatter):
    def format_field(self, value: Any, spec: str) -> str:
        if spec.startswith("#"):
            return units.plural(value, spec[1:])
        return str(getattr(units, spec)(value) if spec.isidentifier() else format(value, spec))


def words(code: str, **fields: Any) -> str:
    return _Formatter().format(SENTENCES[code], **fields)


def remark(code: str, **fields: Any) -> Remark:
    return Remark(code, words(code, **fields))
