"""Fitting a drop-in to a program: which flavour, for which target, and with which calls."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.kernel import Params
from allocators.core.target import HOST, Target
from allocators.export.heading import export_command
from allocators.export.interface import DEFAULT_PREFIX, FLAVOURS, Form
from allocators.export.layout import harmless
from alloclab.advice.wording import Remark, remark
from alloclab.records.devices import Device
from alloclab.replay.events import Trace, requests_of

HOST_FORMATS = ("heaptrack", "ltrace", "memray", "mtrace", "valgrind")


def target_for(form: Form, target: Target | None) -> Target | None:
    """A kernel's own defaults may align less than a Linux program counts on."""
    return target or (HOST if form.flavour == "posix" else None)


def for_traces(form: Form, traces: Iterable[Trace], target: Target | None) -> Form:
    """heap_4 has no realloc and no aligned request. A heap that was sized with them must offer them."""
    summaries = [(trace.with_failed or trace).summary for trace in traces]
    needed = any(each.reallocs or each.max_align > (target.align if target else 8) for each in summaries)
    return replace(form, with_realloc=True) if needed and form.flavour == "freertos" else form


def fitting_form(traces: Sequence[Trace], target: Target | None, device: Device) -> Form | None:
    """By the allocators that give the log's addresses, or else by its format. A size needs a target to carry over."""
    summaries = [trace.summary for trace in traces]
    makers = {name.partition("_")[0] for name in device.device_allocators or ()}
    if target is None or device.device_regions:  # a drop-in has one region
        return None
    if len(makers) == 1:
        flavour: str | None = makers.pop()
    elif all(each.peak_block_bytes for each in summaries):  # whole blocks, as traceMALLOC gives them
        flavour = "freertos"
    else:
        is_recorded = all(each.command or each.format in HOST_FORMATS for each in summaries)
        flavour = "posix" if is_recorded and target == HOST else None
    return for_traces(Form(flavour), traces, target) if flavour in FLAVOURS else None


def offer(
    form: Form | None,
    heap_bytes: int | None,
    algorithm: Algorithm,
    params: Params,
    traces: Sequence[Trace],
    target: Target | None,
) -> Remark | None:
    """The command for that drop-in, if the allocator can be one."""
    if not (form and form.flavour and heap_bytes and isinstance(algorithm, NumbaKernel)) or algorithm.moving:
        return None
    requests = requests_of(traces)
    is_weak = form.flavour == "posix" and algorithm.constants(params, requests, target)["align"] < HOST.align
    if is_weak or not algorithm.kernel.routines.capacity:
        return None
    sized = replace(form, heap_bytes=heap_bytes)
    command = export_command(algorithm, params, requests, target, DEFAULT_PREFIX, "heap", sized)
    return remark("drop_in", replaced=FLAVOURS[form.flavour], command=command)


def after_usage(offered: Remark | None) -> str:
    """As a comment below the lines of C that use a plain export."""
    return f"\n/* {harmless(offered.text)} */\n" if offered else ""
