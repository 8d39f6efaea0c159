"""A linked program for the emulated processor, read from its ELF file."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

from alloclab.emulation.compilers import BuildError
from alloclab.emulation.memory_map import FLASH, FLASH_END, STATICS, STATICS_END


class Span(NamedTuple):
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size


class Section(NamedTuple):
    name: str
    span: Span
    is_writable: bool
    content: bytes  # empty if it starts as zeroes


@dataclass(frozen=True)
class Image:
    sections: list[Section]
    exported: dict[str, int]  # the addresses of functions, without Thumb's low bit
    functions: list[tuple[Span, str]]
    variables: list[Span]

    @property
    def _own_sections(self) -> list[Section]:
        return [section for section in self.sections if not section.name.startswith(".support")]

    @property
    def code_bytes(self) -> int:
        """The allocator's flash: code, constants and the first values of its globals."""
        return sum(part.span.size for part in self._own_sections if not part.is_writable or part.name == ".data")

    @property
    def statics(self) -> Span:
        """The allocator's writable globals."""
        spans = [section.span for section in self._own_sections if section.is_writable]
        start = min((span.address for span in spans), default=STATICS)
        return Span(start, max((span.end for span in spans), default=start) - start)

    def function_at(self, address: int) -> str | None:
        return next((name for span, name in self.functions if span.address <= address < span.end), None)


def read_image(path: Path) -> Image:
    with path.open("rb") as file:
        elf = ELFFile(file)
        sections = [
            Section(
                section.name,
                Span(section["sh_addr"], section["sh_size"]),
                section["sh_addr"] >= STATICS,
                b"" if section["sh_type"] == "SHT_NOBITS" else section.data(),
            )
            for section in elf.iter_sections()
            if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and section["sh_size"]
        ]
        table = elf.get_section_by_name(".symtab")
        if not isinstance(table, SymbolTableSection):
            raise BuildError("its symbols were stripped; leave -s out of the flags")
        symbols = [symbol for symbol in table.iter_symbols() if symbol["st_shndx"] != "SHN_UNDEF"]
    for name, span, is_writable, _ in sections:
        if span.address < FLASH or span.end > (STATICS_END if is_writable else FLASH_END):
            raise BuildError(f"its section {name}, of {span.size:,} bytes, does not fit the emulated memory")
    image = Image(sections, {}, [], [])
    for symbol in symbols:
        address, size, kind = symbol["st_value"], symbol["st_size"], symbol["st_info"]
        if address >= STATICS:
            image.variables.append(Span(address, size))
        elif kind["type"] != "STT_OBJECT":
            image.functions.append((Span(address & ~1, size), symbol.name))
            # Linking makes a hidden function local.
            if kind["bind"] != "STB_LOCAL" or symbol["st_other"]["visibility"] == "STV_HIDDEN":
                image.exported[symbol.name] = address & ~1
    return image
