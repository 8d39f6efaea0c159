"""Memory that a compiled allocator has besides the arena that it is given."""

import re
from pathlib import Path
from typing import NamedTuple

from elftools.common.exceptions import ELFError
from elftools.elf.elffile import ELFFile
from elftools.elf.sections import SymbolTableSection

WRITABLE_SECTION = re.compile(r"\.[lst]?(data|bss)(?!\.rel\.ro)(\..*)?")
# The compiler adds these to every shared library.
START_UP_SYMBOL = re.compile(r"completed\.\d+|__dso_handle|__TMC_END__|__do_(init|fini)\..*")
START_UP_BYTES = 16
SYSTEM_ALLOCATOR = re.compile(
    r"(m|c|re|p?v|aligned_)alloc|reallocarray|(posix_)?memalign|strn?dup|mmap(64)?|mremap|s?brk|_Zn[wa][mj].*"
)


class OutsideArena(NamedTuple):
    static_bytes: int
    system_calls: tuple[str, ...]


def memory_outside_arena(library: Path) -> OutsideArena:
    """Nothing for a file that is no library: loading it will say so."""
    try:
        with library.open("rb") as file:
            elf = ELFFile(file)
            return OutsideArena(_static_bytes(elf), _system_calls(elf))
    except ELFError:
        return OutsideArena(0, ())


def _static_bytes(elf: ELFFile) -> int:
    writable = {
        index: section["sh_size"]
        for index, section in enumerate(elf.iter_sections())
        if WRITABLE_SECTION.fullmatch(section.name)
    }
    symbols = elf.get_section_by_name(".symtab")
    if not isinstance(symbols, SymbolTableSection):  # stripped
        return max(sum(writable.values()) - START_UP_BYTES, 0)
    variables = {  # by place, since an alias names the same bytes again
        (symbol["st_shndx"], symbol["st_value"], symbol["st_size"])
        for symbol in symbols.iter_symbols()
        if symbol["st_shndx"] in writable and not START_UP_SYMBOL.fullmatch(symbol.name)
    }
    return sum(size for _, _, size in variables)


def _system_calls(elf: ELFFile) -> tuple[str, ...]:
    symbols = elf.get_section_by_name(".dynsym")
    if not isinstance(symbols, SymbolTableSection):
        return ()
    imported = (symbol.name for symbol in symbols.iter_symbols() if symbol["st_shndx"] == "SHN_UNDEF")
    return tuple(sorted(filter(SYSTEM_ALLOCATOR.fullmatch, imported)))
