"""The translated half of a C file: as much of the machine, the constants and the routines as some code uses."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from allocators.export.layout import WIDTH, comment, commented
from allocators.export.naming import identifiers
from allocators.export.printing import FunctionPrinter, Names, constant_text
from allocators.export.source import PACKAGE, read_source
from allocators.export.tree import Constant, Function


class Sections(NamedTuple):
    machine: str
    constants: str
    functions: str


def machine_pieces(text: str) -> dict[str, str]:
    """The pieces of templates/machine.c, by each name that they define."""
    _, *parts = re.split(r"^//: (.*)\n", text, flags=re.M)
    return {name: piece.strip() for names, piece in zip(parts[::2], parts[1::2], strict=True) for name in names.split()}


class Definitions:
    """All that the file could define. It must hold only what is used, or compilers warn."""

    def __init__(self, pieces: Mapping[str, str], names: Names, public: Collection[str], word: int) -> None:
        self.pieces, self.names = pieces, names
        self.functions = [thing for thing in names if isinstance(thing, Function)]
        self.constants = [thing for thing in names if isinstance(thing, Constant)]
        addressed = {part.target for function in self.functions for part in function.parts() if part.op == "table"}
        taken = {*pieces, *names.values(), *public}
        self._printers = {function: FunctionPrinter(function, names, taken) for function in self.functions}
        self._texts = {
            **pieces,
            **{names[each]: constant_text(each, names[each], word, each not in addressed) for each in self.constants},
            **{names[function]: printer.text() for function, printer in self._printers.items()},
        }
        self._described: set[Path | None] = set()

    def used_by(self, code: str) -> set[str]:
        used: set[str] = set()
        pending = [code]
        while pending:
            found = (identifiers(pending.pop()) & self._texts.keys()) - used
            used |= found
            pending += [self._texts[name] for name in found]
        return used

    def sections(self, used: Collection[str]) -> Sections:
        functions = [function for function in self.functions if self.names[function] in used]
        prototypes = "\n".join(f"{self._printers[each].signature()};" for each in functions if each.recursive)
        return Sections(
            "\n\n".join(dict.fromkeys(piece for name, piece in self.pieces.items() if name in used)),
            self._by_file([constant for constant in self.constants if self.names[constant] in used]),
            "\n\n".join(filter(None, [prototypes, *(self._texts[self.names[function]] for function in functions)])),
        )

    def _by_file(self, constants: Sequence[Constant]) -> str:
        """The settings, then each file's account of its layout with the constants that it defines."""
        files = dict.fromkeys(constant.file for constant in constants)
        groups = []
        for file in sorted(files, key=lambda file: (file is not None, not _is_basic(file))):
            own = [constant for constant in constants if constant.file == file]
            description = self._description(file)
            lines = list(description)
            own.sort(key=lambda constant: (constant.line, constant.value if file else 0))
            for _, together in groupby(own, lambda constant: (constant.line, constant.comment)):
                lines += self._with_comment(list(together))
            groups.append("\n" * bool(description) + "\n".join(lines))
        return "\n".join(groups).strip()

    def _description(self, file: Path | None) -> list[str]:
        """A kernel's own is in the heading."""
        if file is None or file in self._described or file.parent != PACKAGE / "mechanisms":
            return []
        self._described.add(file)
        return comment(f"{file.stem}: {read_source(file).description}")

    def _with_comment(self, constants: Sequence[Constant]) -> list[str]:
        lines, text = [self._texts[self.names[constant]] for constant in constants], constants[0].comment
        if constants[0].file and len(joined := "\n".join(lines).replace(";\nstatic const word_t", ",")) <= WIDTH:
            lines = joined.splitlines()  # as they stand in the kernel
        return commented(lines, text, above=len(lines) > 1)


def _is_basic(file: Path | None) -> bool:
    return file is not None and file.parent == PACKAGE / "core"
