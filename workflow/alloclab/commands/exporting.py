"""alloclab export."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from allocators.core.algorithm import Algorithm, NumbaKernel
from allocators.core.files import atomic_output
from allocators.core.kernel import Params, Requests
from allocators.core.regions import regions_text
from allocators.core.target import Target
from allocators.export import DEFAULT_PREFIX, CFiles, check_names, export_c, usage_lines
from allocators.export.forms import bytes_beside
from allocators.export.interface import PLAIN, Form
from alloclab.commands.choosing import choose_regions, choose_size
from alloclab.drop_ins import for_traces, target_for
from alloclab.errors import InputError
from alloclab.replay.events import Trace, requests_of

EXAMPLE_HEAP_BYTES = 65536


def check_output(output: Path, prefix: str = DEFAULT_PREFIX) -> None:
    """Refuses names that could not be used, so that a caller can do so before any long work."""
    if output.suffix != ".c":
        raise InputError(f"-o {output}: the name must end in .c, as in -o heap.c; the header goes beside it")
    for path in (output, output.with_suffix(".h")):
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another name with -o")
    check_names(prefix, output.stem)


def choose_form(
    flavour: str | None,
    heap_bytes: int | str | None,
    notice: Path | str | None,
    regions: object = None,
    **switches: bool,
) -> Form:
    """A notice is its text, or the file that holds it."""
    try:
        text = notice.read_text("utf-8-sig") if isinstance(notice, Path) else notice or ""
    except UnicodeDecodeError as error:
        raise InputError(f"--notice {notice}: byte {error.start} is not UTF-8 text") from None
    return Form(
        flavour,
        choose_size("--heap-bytes", heap_bytes),
        notice=text,
        regions=regions_text(choose_regions(regions)) or None,
        **switches,
    )


def about_form(form: Form, algorithm: Algorithm, params: Params, target: Target | None, requests: Requests) -> str:
    """What a drop-in takes besides its heap, as a line."""
    if not (form.is_drop_in and isinstance(algorithm, NumbaKernel)):
        return ""
    facts = algorithm.constants(params, requests, target)
    beside = f"{bytes_beside(form, facts['word'], facts['align']):,} bytes"
    if form.heap_bytes is None:
        beside += f", and one for each {8 * facts['align']} of the heap"
    return f"Its statistics and checks take static RAM outside the heap: {beside}.\n"


def write_c_files(
    algorithm: Algorithm,
    params: Params,
    target: Target | None,
    output: Path,
    requests: Requests | None = None,
    prefix: str = DEFAULT_PREFIX,
    form: Form = PLAIN,
) -> Path:
    """Writes `output` and the header beside it, and gives the header's path. On an error neither is touched."""
    check_output(output, prefix)
    header = output.with_suffix(".h")
    files = export_c(algorithm, params, requests or Requests(), target, prefix=prefix, name=output.stem, form=form)
    with atomic_output(output) as new_source, atomic_output(header) as new_header:
        new_source.write_text(files.source, encoding="utf-8")
        new_header.write_text(files.header, encoding="utf-8")
    return header


def export_allocator(
    algorithm: Algorithm,
    params: Params,
    target: Target | None,
    output: Path,
    traces: Sequence[Trace] = (),
    prefix: str = DEFAULT_PREFIX,
    form: Form = PLAIN,
) -> int:
    if target is None and form.flavour == "posix":
        print("Note: --as posix is laid out for --target host, so size its heap with that too.", file=sys.stderr)
    requests, target = requests_of(traces) if traces else None, target_for(form, target)
    if traces and not target:
        from alloclab.devices.asking import logged_target  # slow to load

        target = logged_target(traces)
    form = for_traces(form, traces, target)
    header = write_c_files(algorithm, params, target, output, requests, prefix, form)
    layout = f"for {target.label}" if target else "for 64-bit pointers; give --target for another processor"
    print(f"Wrote {output} and {header}: {algorithm.name}, {layout}.")
    heap_bytes, align = form.heap_bytes or 0, CFiles("", header.read_text("utf-8")).memory_align
    if not (heap_bytes or form.is_drop_in):
        heap_bytes = EXAMPLE_HEAP_BYTES
        print(f"Use them like this, with the heap size from `alloclab size` in place of {heap_bytes}:")
    usage = usage_lines(heap_bytes, moving=algorithm.moving, align=align, prefix=prefix, name=output.stem, form=form)
    print(f"\n{usage}{about_form(form, algorithm, params, target, requests or Requests())}", end="")
    if requests is None and form.flavour != "freertos" and getattr(params, "arena_align", 0) is None:
        print(
            f"\nIf the program asks for an alignment above {align}, that size does not hold for these files: "
            "add --trace, or copy the command that `alloclab size` prints."
        )
    if requests is None and (guessed := _settings_from_a_trace(algorithm, params, target)):
        print(
            f"Note: {', '.join(guessed)} would follow from a trace, and none was given. "
            "For the allocator that was measured, add --trace, or copy the command from the report.",
            file=sys.stderr,
        )
    return 0


def _settings_from_a_trace(algorithm: Algorithm, params: Params, target: Target | None) -> list[str]:
    """Those that change with the sizes in a trace."""
    small = Requests(smallest=8, largest=200, peak_bytes=4096, peak_blocks=64, common_sizes=((24, 100),))
    traces = Requests(), small, replace(small, peak_bytes=2**20)
    usual, *others = (algorithm.settings(params, requests, target) for requests in traces)
    return [name for name in usual if any(usual[name] != other[name] for other in others)]
