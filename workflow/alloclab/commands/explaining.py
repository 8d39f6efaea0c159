"""alloclab explain."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from allocators.core.files import write_atomically
from alloclab.commands.choosing import settings_in_project
from alloclab.commands.inputs import prepared_traces
from alloclab.commands.measuring import Options, _question
from alloclab.devices.asking import on_its_own_heap
from alloclab.errors import InputError
from alloclab.explaining.explanation import Explanation, Subject, answer
from alloclab.explaining.listings import Listing, listings
from alloclab.explaining.wording import notes
from alloclab.records.explained import Change, Site, Task
from alloclab.text import printable, wrapped
from alloclab.units import sentence


def explained(
    options: Options, elf: Path | None, wrappers: Sequence[str], replays: bool, old: Path | None, old_elf: Path | None
) -> Explanation:
    if old_elf and not old:
        raise InputError("--against-elf is for the trace that --against names")
    settings = settings_in_project(options.trace)
    with prepared_traces([old] if old else [], options.reading) as olds, _question(options, "Explaining") as question:
        older = Subject(next(iter(olds.values())), old_elf or settings_in_project(old).elf) if old else None
        question = on_its_own_heap(question) if replays else question
        return answer(question, elf or settings.elf, [*settings.wrappers, *wrappers], replays, older)


def write_folded(explanation: Explanation, file: Path, inputs: Sequence[Path | None]) -> None:
    if file.exists() and any(path and path.exists() and file.samefile(path) for path in inputs):
        raise InputError(f"{file}: the stacks would overwrite an input; choose another name")
    write_atomically(file, explanation.folded)


def _table(listing: Listing) -> Iterator[str]:
    rows = [listing.headings, *listing.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("", listing.title + f" ({listing.left_out:,} more not shown)" * bool(listing.left_out))
    for *figures, name in rows:
        yield "  ".join(["", *map(str.rjust, figures, widths), name])


def report(explanation: Explanation, as_json: bool, top: int) -> None:
    found, (first, *rest) = explanation.measured, explanation.findings or [""]
    lines = [*wrapped(first), *(line for finding in rest for line in wrapped(f"  {finding}", "    "))]
    lines += [line for doubt in explanation.doubts or () for line in wrapped(f"  ! {sentence(doubt)}", "    ")]
    lines += [line for note in notes(explanation, found.all(Site)) for line in wrapped(f"  {note}", "    ")]
    if not as_json:
        tables = listings(found.all(Site), found.all(Task), found.all(Change), top)
        lines += [line for listing in tables for line in _table(listing)]
    print(*map(printable, lines), sep="\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(json.dumps(explanation.as_json()))
