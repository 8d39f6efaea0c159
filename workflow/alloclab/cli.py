"""The command line. Each command imports what it needs, so that `record` and `--help` start at once."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from allocators.core.errors import AllocatorError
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
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter; may be repeated.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON on standard output.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="OUT.parquet", help="The trace to write.")]
StepBudget = Annotated[int | None, typer.Option(min=1, max=2**62, help="Search steps that a pass may take.")]
TimeBudget = Annotated[float | None, typer.Option(min=0.001, help="Seconds that a pass of foreign code may take.")]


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
) -> None:
    """Replay one trace through one allocator. Exits with 3 if the run is not ok."""
    from alloclab.commands import measuring

    options = measuring.Options(trace, allocator, settings or [], step_budget, time_budget)
    raise typer.Exit(measuring.show(measuring.replay(options, arena, placements), as_json))


@app.command()
def size(
    trace: TraceFile,
    allocator: AllocatorName,
    settings: Settings = None,
    as_json: AsJson = False,
    step_budget: StepBudget = None,
    time_budget: TimeBudget = None,
) -> None:
    """Find the smallest arena in which no request of the trace fails. Exits with 3 if there is none."""
    from alloclab.commands import measuring

    options = measuring.Options(trace, allocator, settings or [], step_budget, time_budget)
    raise typer.Exit(measuring.show(measuring.size(options), as_json))


@app.command()
def convert(file: TraceFile, output: Output) -> None:
    """Write a trace of any supported format as native Parquet."""
    from alloclab.commands.terminal import progress, show_problems
    from alloclab.traces import prepare

    with progress(f"Reading {file.name}") as advance:
        summary = prepare.convert(file, output, advance)
    show_problems(file, summary)
    print(
        f"{output}: {summary.events:,} events, peak {summary.peak_live_bytes:,} live bytes (read as {summary.format})"
    )


@app.command(context_settings={"allow_interspersed_args": False})
def record(command: Annotated[list[str], typer.Argument(metavar="-- COMMAND...")], output: Output) -> None:
    """Run a program and record its heap calls. Its streams and exit status pass through."""
    from alloclab.traces.record import record as record_command

    recording = record_command(command, output)
    for line in [*(f"{path}: {events:,} events" for path, events in recording.traces), *recording.notes]:
        print(f"alloclab: {line}", file=sys.stderr)
    raise typer.Exit(recording.exit_status)


@app.command()
def check(
    name: Annotated[str, typer.Argument(metavar="NAME", help=NAME_HELP)],
    settings: Settings = None,
    seed: Annotated[int, typer.Option(help="Of the random calls.")] = 0,
    rounds: Annotated[int, typer.Option(min=1, help="Times to run the suite, each with other calls.")] = 2,
) -> None:
    """Run the conformance suite on an allocator. Exits with 3, and a shortest failing sequence, if it fails."""
    from alloclab.commands.checking import check_allocator

    raise typer.Exit(check_allocator(name, settings or [], seed, rounds))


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
