"""What an ELF file says about its own code: the build, the functions, and where the calls are."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from elftools.common.exceptions import DWARFError, ELFError
from elftools.dwarf.dwarfinfo import DWARFInfo
from elftools.elf.elffile import ELFFile

from alloclab.errors import InputError

_EXECUTABLE, _FUNCTION = 4, 2
_LONGEST_CALL = 8
_LONGEST_DISCARDED_FUNCTION = 1 << 16
_SYMBOL = {
    32: [("name", "u4"), ("start", "u4"), ("size", "u4"), ("info", "u1"), ("other", "u1"), ("section", "u2")],
    64: [("name", "u4"), ("info", "u1"), ("other", "u1"), ("section", "u2"), ("start", "u8"), ("size", "u8")],
}
# How the bytes before a return address end, in hexadecimal, on little-endian processors.
_X86_CALL = "e8.{8}|ff[159d][0-7](..|....|.{8}|.{10})?"
_CALLS = {
    "EM_X86_64": _X86_CALL,
    "EM_386": _X86_CALL,
    "EM_ARM": "..f[0-7]..[c-f].|[89a-f][08]47|.{6}(.b|fa)|3.ff2f.1",  # Thumb's bl and blx; then Arm's
    "EM_AARCH64": ".{6}9[4-7]|..0.3fd[67]",
    "EM_RISCV": "e[7f].{6}|[08]29.|.[159d][23].",  # jal and jalr that set ra; c.jalr; c.jal
}


class Code:
    """Addresses are those of the file, without Thumb's bit."""

    def __init__(self, elf: ELFFile) -> None:
        self._elf = elf
        self.machine: str = elf["e_machine"]
        self._sections = [section for section in elf.iter_sections() if section["sh_flags"] & _EXECUTABLE]
        self.base: int = min((segment["p_vaddr"] for segment in elf.iter_segments("PT_LOAD")), default=0)
        notes = (note for section in elf.iter_sections("SHT_NOTE") for note in section.iter_notes())  # type: ignore[attr-defined]
        self.build_id = next((note["n_desc"] for note in notes if note["n_type"] == "NT_GNU_BUILD_ID"), None)

    def without_thumb_bit(self, address: int) -> int:
        return address & ~1 if self.machine == "EM_ARM" else address

    def follows_call(self, address: int) -> bool | None:
        """None outside the code. It is given the benefit of the doubt where the instructions are not known."""
        for section in self._sections:
            if 0 < (offset := address - section["sh_addr"]) <= section["sh_size"]:
                if self.machine not in _CALLS or not self._elf.little_endian or section["sh_type"] == "SHT_NOBITS":
                    return True
                self._elf.stream.seek(section["sh_offset"] + offset - (count := min(offset, _LONGEST_CALL)))
                return bool(re.fullmatch(f"(..)*({_CALLS[self.machine]})", self._elf.stream.read(count).hex()))
        return None

    @cached_property
    def _functions(self) -> tuple[np.ndarray, np.ndarray, bytes]:
        """Read as an array: pyelftools would take seconds over a large program's symbols."""
        kind = np.dtype(_SYMBOL[self._elf.elfclass]).newbyteorder("<" if self._elf.little_endian else ">")
        table = next((one for name in ("SHT_SYMTAB", "SHT_DYNSYM") for one in self._elf.iter_sections(name)), None)
        symbols = np.frombuffer(table.data() if table else b"", kind)
        symbols = symbols[(symbols["info"] % 16 == _FUNCTION) & (symbols["size"] > 0) & (symbols["section"] > 0)]
        symbols = symbols[np.argsort(symbols["start"], kind="stable")]
        starts = self.without_thumb_bit(symbols["start"].astype(np.int64))
        return np.asarray(starts), symbols, self._elf.get_section(table["sh_link"]).data() if table else b""

    def function_at(self, address: int) -> str | None:
        """addr2line would name the nearest symbol below, which in a stripped file is some other function."""
        starts, symbols, names = self._functions
        row = int(np.searchsorted(starts, address, side="right")) - 1
        if row < 0 or address >= int(starts[row]) + int(symbols["size"][row]):
            return None
        start = int(symbols["name"][row])
        return names[start : names.find(b"\0", start)].decode(errors="backslashreplace")

    def shadowed_lines(self, addresses: list[int]) -> dict[int, tuple[str | None, int | None]]:
        """The file and line of those addresses for which addr2line cannot be trusted.

        The linker leaves the debug information of the functions that it discards at address 0, over any real code.
        """
        if min(addresses) >= _LONGEST_DISCARDED_FUNCTION or not self._elf.get_section_by_name(".debug_aranges"):
            return {}
        dwarf = self._elf.get_dwarf_info(follow_links=False)
        ranges = table.entries if (table := dwarf.get_aranges()) else []
        shadow = max((one.length for one in ranges if one.begin_addr == 0), default=0)
        units = {one.info_offset for one in ranges if 0 < one.begin_addr < shadow}
        rows = [row for unit in units for row in _line_rows(dwarf, unit) if row[0] < shadow]
        return {
            address: next(((file, line) for start, end, file, line in rows if start <= address < end), (None, None))
            for address in addresses
            if address < shadow
        }


def _line_rows(dwarf: DWARFInfo, unit_offset: int) -> Iterator[tuple[int, int, str, int]]:
    if not (program := dwarf.line_program_for_CU(dwarf.get_CU_at(unit_offset))):
        return
    before_first = [b""] * (program["version"] < 5)
    folders = [*before_first, *program["include_directory"]]
    files = [*before_first, *(posixpath.join(folders[one.dir_index], one.name) for one in program["file_entry"])]
    discarded = False
    for row, following in pairwise(entry.state for entry in program.get_entries() if entry.state):
        discarded = not row.end_sequence and (discarded or row.address == 0)
        if not discarded and not row.end_sequence:
            yield row.address, following.address, files[row.file].decode(errors="backslashreplace"), row.line


@contextmanager
def open_code(path: Path) -> Iterator[Code]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with path.open("rb") as file:
            yield Code(ELFFile(file))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ELFError, DWARFError, ValueError) as error:
        raise InputError(f"{path}: not a whole ELF file ({error}); give the linker's output, such as app.elf") from None
