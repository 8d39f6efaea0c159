"""Firmware with the logger, built with GCC and run on an emulated Cortex-M."""

import shutil
import subprocess
from pathlib import Path

import pytest

from alloclab.traces.logger import write_logger

unicorn = pytest.importorskip("unicorn")
ELFFile = pytest.importorskip("elftools.elf.elffile").ELFFile
ARM = unicorn.arm_const

BOARD = Path(__file__).parent / "programs/board"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
FLASH, RAM, PORT, SPAN = 0x0800_0000, 0x2000_0000, 0x4000_0000, 2**20
RETURN = FLASH + SPAN // 2


def build(folder, options, wrapped, *sources, cpu="cortex-m4"):
    if not shutil.which("arm-none-eabi-gcc"):
        pytest.skip("arm-none-eabi-gcc is not installed")
    write_logger(folder / "heap_log.c")
    gcc = ["arm-none-eabi-gcc", f"-mcpu={cpu}", "-mthumb", "--specs=nano.specs", "-g", f"-I{BOARD}", *options.split()]
    subprocess.run([*gcc, *STRICT, "-include", "options.h", "-c", "heap_log.c"], cwd=folder, check=True)
    layout = f"-Wl,-Ttext={FLASH:#x},-Tdata={RAM:#x},--entry=0"
    files = ["heap_log.o", *(BOARD / name for name in ("board.c", *sources))]
    wraps = [f"-Wl,--wrap={name}" for name in wrapped.split()]
    subprocess.run([*gcc, "-nostartfiles", layout, *wraps, *files, "-o", "firmware.elf"], cwd=folder, check=True)
    return folder / "firmware.elf"


class Chip:
    def __init__(self, elf):
        self.core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.core.ctl_set_tcg_buffer_size(2**24)
        self.lines, self.on_line = [], lambda: None
        for start in (FLASH, RAM):
            self.core.mem_map(start, SPAN)
        self.core.mmio_map(PORT, 4096, None, None, self._send, None)
        with elf.open("rb") as file:
            image = ELFFile(file)
            for section in image.iter_sections():
                if section["sh_addr"] and section["sh_type"] != "SHT_NOBITS":
                    self.core.mem_write(section["sh_addr"], section.data())
            symbols = image.get_section_by_name(".symtab").iter_symbols()
            self.symbols = {symbol.name: (symbol["st_value"], symbol["st_size"]) for symbol in symbols}
        self.core.reg_write(ARM.UC_ARM_REG_SP, RAM + SPAN)

    def _send(self, core, register, size, value, _):
        if register == 0:
            self._text = value
        else:
            self.lines.append(bytes(core.mem_read(self._text, value)))
            self.on_line()

    def __getitem__(self, variable):
        return bytes(self.core.mem_read(*self.symbols[variable]))

    def __setitem__(self, variable, value):
        self.core.mem_write(self.symbols[variable][0], value.to_bytes(4, "little"))

    def call(self, function, *arguments, caller=0, steps=0):
        """It returns to RETURN + `caller`. With `steps`, it stops after that many instructions."""
        for at, value in enumerate(arguments):
            self.core.reg_write(ARM.UC_ARM_REG_R0 + at, value)
        self.core.reg_write(ARM.UC_ARM_REG_LR, RETURN + caller + 1)
        self.core.emu_start(self.symbols[function][0] | 1, RETURN + caller, count=steps)
        return self.core.reg_read(ARM.UC_ARM_REG_R0)

    def resume(self):
        if (address := self.core.reg_read(ARM.UC_ARM_REG_PC)) != RETURN:
            self.core.emu_start(address | 1, RETURN)

    def drain(self):
        while self.call("alloclab_drain"):
            pass
        return b"".join(self.lines)

    def on_instruction(self, action):
        self.core.hook_add(unicorn.UC_HOOK_CODE, lambda core, address, size, _: action(address))

    def interrupt(self, handler):
        """Call `handler` as an interrupt would, unless those are masked."""
        if self.core.reg_read(ARM.UC_ARM_REG_PRIMASK):
            return
        state = self.core.context_save()
        self.core.reg_write(ARM.UC_ARM_REG_SP, self.core.reg_read(ARM.UC_ARM_REG_SP) - 64 & ~7)
        self.core.reg_write(ARM.UC_ARM_REG_XPSR, 1 << 24 | 20)  # Thumb, no IT block, and an exception's number
        handler()
        self.core.context_restore(state)
