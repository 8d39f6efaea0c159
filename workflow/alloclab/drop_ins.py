"""Fitting a drop-in to a program: which flavour, for which target, and with which calls."""

from collections.abc import Iterable
from dataclasses import replace

from allocators.core.target import HOST, Target
from allocators.export.interface import Form
from alloclab.replay.events import Trace


def target_for(form: Form, target: Target | None) -> Target | None:
    """A kernel's own defaults may align less than a Linux program counts on."""
    return target or (HOST if form.flavour == "posix" else None)


def for_traces(form: Form, traces: Iterable[Trace], target: Target | None) -> Form:
    """heap_4 has no realloc and no aligned request. A heap that was sized with them must offer them."""
    summaries = [(trace.with_failed or trace).summary for trace in traces]
    needed = any(each.reallocs or each.max_align > (target.align if target else 8) for each in summaries)
    return replace(form, with_realloc=True) if needed and form.flavour == "freertos" else form
