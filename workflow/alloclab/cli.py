"""The command line. Each command imports what it needs, so that `record` and `--help` start at once."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from allocators.core.errors import AllocatorError
from alloclab import __version__
from alloclab.errors import InputError, one_line

app = typer.Typer(
    help="Compare memory allocators on alloc/free traces.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

NAME_HELP = "A built-in, a name in config.yaml, or the path of a .py, .c or .so file."
TraceFile = Annotated[Path, typer.Argument(metavar="TRACE", help="A trace in any supported format.")]
AllocatorName = Annotated[str, typer.Option("--allocator", "-a", metavar="NAME", help=NAME_HELP)]
OwnAllocator = Annotated[
    str | None, typer.Option("--allocator", "-a", metavar="NAME", help=f"{NAME_HELP} Default: the log's own.")
]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter; may be repeated.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON on standard output.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="OUT.parquet", help="The trace to write.")]
StepBudget = Annotated[int | None, typer.Option(min=1, max=2**62, help="Search steps that a pass may take.")]
TimeBudget = Annotated[float | None, typer.Option(min=0.001, help="Seconds that a pass of foreign code may take.")]
TargetName = Annotated[
    str | None,
    typer.Option("--target", metavar="TARGET", help="host, cortex-m0, cortex-m4, rv32, or a layout: word=4,align=8."),
]
Reads = Annotated[
    list[str] | None,
    typer.Option(
        "--read", metavar="FIELD=VALUE", help="How to read the trace, such as block_header=8; may be repeated."
    ),
]
Compiler = Annotated[
    str | None, typer.Option(metavar="CC", help="For the target's processor, such as arm-none-eabi-gcc.")
]
Flags = Annotated[
    str | None, typer.Option("--flags", "--cflags", metavar="FLAGS", help="For that compiler, such as -Os.")
]
InstructionBudget = Annotated[
    int | None, typer.Option(min=1, max=2**60, help="Instructions that an emulated pass may take.")
]
Traces = Annotated[list[Path], typer.Argument(metavar="TRACE...", help="The traces of one program.")]
Table = Annotated[bool, typer.Option("--table", help="Also print the other figures.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 on a refused request, a doubt or a leak.")]
Longer = Annotated[
    str | None,
    typer.Option(metavar="LENGTH", help="How long a run to provide for: 100x (the default), or a time such as 30d."),
]
MaxHeap = Annotated[str | None, typer.Option(metavar="SIZE", help="Exit with 3 if the heap is larger.")]
RegionSizes = Annotated[str | None, typer.Option(metavar="SIZES", help="One heap in each, as in 4096,8KiB,auto.")]
Prefix = Annotated[str, typer.Option(metavar="P", help="Of the names in the C files.")]
Flavour = Annotated[
    str | None,
    typer.Option("--as", metavar="HEAP", help="freertos, newlib or posix, to replace that heap; bare for no wrappers."),
]
Checked = Annotated[bool, typer.Option("--checked", help="Catch double frees, foreign pointers and broken headers.")]
Notice = Annotated[Path | None, typer.Option(metavar="FILE", help="Text to put at the top of the C files.")]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"alloclab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command("list")
def list_allocators(as_json: AsJson = False) -> None:
    """Show every allocator, with its parameters."""
    from alloclab.commands import listing

    entries = listing.describe_all()
    print(json.dumps(entries, indent=2) if as_json else listing.as_text(entries))


@app.command()
def replay(
    trace: TraceFile,
    allocator: AllocatorName,
    settings: Settings = None,
    arena: Annotated[str | None, typer.Option(metavar="SIZE", help="Such as 4194304 or 4MiB. Default: roomy.")] = None,
    as_json: AsJson = False,
    placements: Annotated[Path | None, typer.Option(metavar="OUT.parquet", help="Write each request's offset.")] = None,
    step_budget: StepBudget = None,
    time_budget: TimeBudget = None,
    target: TargetName = None,
    reading: Reads = None,
    compiler: Compiler = None,
    flags: Flags = None,
    instruction_budget: InstructionBudget = None,
    strict: Strict = False,
    regions: RegionSizes = None,
) -> None:
    """Replay one trace through one allocator. Exits with 3 if the run is not ok."""
    from alloclab.commands import choosing, measuring

    toolchain = choosing.choose_toolchain(compiler, flags, instruction_budget)
    options = measuring.Options(
        trace, allocator, settings or [], step_budget, time_budget, target, reading or [], toolchain, (), regions
    )
    raise typer.Exit(measuring.report(measuring.replayed(options, arena, placements), as_json, True, strict))


@app.command()
def size(
    traces: Traces,
    allocator: OwnAllocator = None,
    settings: Settings = None,
    as_json: AsJson = False,
    step_budget: StepBudget = None,
    time_budget: TimeBudget = None,
    target: TargetName = None,
    reading: Reads = None,
    compiler: Compiler = None,
    flags: Flags = None,
    instruction_budget: InstructionBudget = None,
    table: Table = False,
    strict: Strict = False,
    max_heap: MaxHeap = None,
    horizon: Longer = None,
    regions: RegionSizes = None,
) -> None:
    """Find the heap to give an allocator, for all the traces. Exits with 3 if there is none."""
    from alloclab.commands import choosing, measuring

    toolchain, (first, *more) = choosing.choose_toolchain(compiler, flags, instruction_budget), traces
    options = measuring.Options(
        first, allocator, settings or [], step_budget, time_budget, target, reading or [], toolchain, more, regions
    )
    limit = choosing.choose_size("--max-heap", max_heap)
    raise typer.Exit(measuring.report(measuring.sized(options, horizon, limit), as_json, table, strict, limit))


@app.command()
def explain(
    trace: TraceFile,
    elf: Annotated[Path | None, typer.Option(metavar="FILE", help="The program's image, for names.")] = None,
    against: Annotated[Path | None, typer.Option(metavar="OLD", help="An older build's trace to compare with.")] = None,
    against_elf: Annotated[Path | None, typer.Option(metavar="FILE", help="The older build's image.")] = None,
    wrappers: Annotated[
        list[str] | None, typer.Option("--wrapper", metavar="PATTERN", help="A function to skip; may be repeated.")
    ] = None,
    folded: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the peak for flame-graph tools.")] = None,
    top: Annotated[int, typer.Option(min=1, help="Rows in each table.")] = 10,
    no_replay: Annotated[bool, typer.Option("--no-replay", help="Leave out what a change would save.")] = False,
    allocator: OwnAllocator = None,
    settings: Settings = None,
    as_json: AsJson = False,
    step_budget: StepBudget = None,
    time_budget: TimeBudget = None,
    target: TargetName = None,
    reading: Reads = None,
    compiler: Compiler = None,
    flags: Flags = None,
) -> None:
    """Show who holds the memory and who leaks, and what taking their blocks off the heap would save."""
    from alloclab.commands import choosing, explaining, measuring

    toolchain = choosing.choose_toolchain(compiler, flags)
    options = measuring.Options(
        trace, allocator, settings or [], step_budget, time_budget, target, reading or [], toolchain
    )
    explanation = explaining.explained(options, elf, wrappers or [], not no_replay, against, against_elf)
    if folded:
        explaining.write_folded(explanation, folded, [trace, elf, against, against_elf])
    explaining.report(explanation, as_json, top)


@app.command()
def convert(file: TraceFile, output: Output, reading: Reads = None) -> None:
    """Write a trace of any supported format as native Parquet."""
    from alloclab.commands.inputs import choose_reading
    from alloclab.commands.terminal import progress, show_problems
    from alloclab.traces import prepare

    with progress(f"Reading {file.name}") as advance:
        summary = prepare.convert(file, output, advance, choose_reading(file, reading or []))
    show_problems(file, summary)
    for doubt in summary.doubts:
        print(f"{file}: doubtful: {doubt}", file=sys.stderr)
    print(
        f"{output}: {summary.events:,} events, peak {summary.peak_live_bytes:,} live bytes (read as {summary.format})"
    )


@app.command(context_settings={"allow_interspersed_args": False})
def record(
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...")],
    output: Output,
    stacks: Annotated[bool, typer.Option("--stacks", help="Keep each call's stack, for `explain`.")] = False,
) -> None:
    """Run a program and record its heap calls. Its streams and exit status pass through."""
    from alloclab.traces.record import record as record_command

    recording = record_command(command, output, stacks)
    for line in [*(f"{path}: {events:,} events" for path, events in recording.traces), *recording.notes]:
        print(f"alloclab: {line}", file=sys.stderr)
    raise typer.Exit(recording.exit_status)


@app.command()
def check(
    name: Annotated[str, typer.Argument(metavar="NAME", help=NAME_HELP)],
    settings: Settings = None,
    seed: Annotated[int, typer.Option(help="Of the random calls.")] = 0,
    rounds: Annotated[int, typer.Option(min=1, help="Times to run the suite, each with other calls.")] = 2,
    target: TargetName = None,
) -> None:
    """Run the conformance suite on an allocator. Exits with 3, and a shortest failing sequence, if it fails."""
    from alloclab.commands.checking import check_allocator

    raise typer.Exit(check_allocator(name, settings or [], seed, rounds, target))


@app.command()
def export(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A built-in, a name in config.yaml, or a Python kernel's path.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="heap.c", help="The header is written beside it.")],
    settings: Settings = None,
    target: TargetName = None,
    prefix: Prefix = "allocator_",
    traces: Annotated[
        list[Path] | None,
        typer.Option("--trace", metavar="TRACE", help="Derive settings from it, as sizing does; may be repeated."),
    ] = None,
    reading: Reads = None,
    flavour: Flavour = None,
    heap_bytes: Annotated[str | None, typer.Option(metavar="SIZE", help="The heap that `size` advises.")] = None,
    statistics: Annotated[bool, typer.Option("--statistics", help="Count free bytes; a drop-in always does.")] = False,
    checked: Checked = False,
    with_realloc: Annotated[bool, typer.Option("--with-realloc", help="For freertos: resize and align too.")] = False,
    notice: Notice = None,
    regions: RegionSizes = None,
) -> None:
    """Write an allocator as freestanding C99, or as a drop-in for another heap."""
    from alloclab.commands.choosing import choose, choose_target
    from alloclab.commands.exporting import choose_form, export_allocator
    from alloclab.commands.inputs import prepared_traces

    (algorithm, params), chosen = choose(name, settings or []), choose_target(target)
    form = choose_form(
        flavour, heap_bytes, notice, regions, statistics=statistics, checked=checked, with_realloc=with_realloc
    )
    with prepared_traces(traces or [], reading) as prepared:
        raise typer.Exit(export_allocator(algorithm, params, chosen, output, list(prepared.values()), prefix, form))


@app.command()
def tune(
    traces: Traces,
    target: TargetName = None,
    as_json: AsJson = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="heap.c", help="Export the winner.")] = None,
    prefix: Prefix = "allocator_",
    allocators: Annotated[
        list[str] | None, typer.Option("--allocator", "-a", metavar="NAME", help="Search only these; may be repeated.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option(min=1, help="Sets of settings to try. Default: by the traces' length.")
    ] = None,
    max_heap: MaxHeap = None,
    max_call: Annotated[
        int | None, typer.Option(min=1, help="A limit on the instructions in one alloc or free.")
    ] = None,
    max_flash: Annotated[str | None, typer.Option(metavar="SIZE", help="A limit on the code.")] = None,
    reading: Reads = None,
    compiler: Compiler = None,
    flags: Flags = None,
    step_budget: StepBudget = None,
    table: Table = False,
    horizon: Longer = None,
    strict: Strict = False,
    flavour: Flavour = None,
    notice: Notice = None,
    prefer: Annotated[str, typer.Option(metavar="heap|speed", help="speed may spend 2% of the heap.")] = "heap",
) -> None:
    """Find the allocator and settings with the smallest safe heap for the traces. Exits with 3 if there are none."""
    from alloclab.commands import choosing, exporting, tuning

    form = exporting.choose_form(flavour, None, notice)
    limits = choosing.choose_limits(traces[0], max_heap, max_call, max_flash)
    searched = (allocators, budget, limits, choosing.choose_toolchain(compiler, flags), reading, step_budget)
    shown = (table, horizon, strict, form)
    raise typer.Exit(tuning.tune(traces, target, as_json, output, prefix, *searched, *shown, prefer))


@app.command()
def logger(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.c", help="The file to write.")],
) -> None:
    """Write the C file that makes firmware log its heap calls."""
    from alloclab.traces.logger import write_logger

    write_logger(output)
    print(f"{output}: add it to your firmware; its heading says how.")


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Make a project: a Snakefile, config.yaml and example traces. Files that are there are kept."""
    from alloclab.project import create_project

    for name in create_project(folder):
        print(f"kept {folder / name}", file=sys.stderr)
    print(f"Put traces in {folder / 'traces'}, then run `snakemake --cores 8` in {folder}.")


def main() -> None:
    try:
        app(prog_name="alloclab")
    except (InputError, AllocatorError, OSError) as error:
        sys.exit(one_line(error))
