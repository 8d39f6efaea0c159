"""An emulated processor with an image loaded and memory attached."""

import ctypes

import numpy as np
import unicorn
from unicorn import arm_const, riscv_const
from unicorn.unicorn_py3.unicorn import uclib

from allocators.core.arena import Region
from alloclab.emulation.bridge import FAULTED, OVER_BUDGET, RUNNING, Bridge, address_of, native
from alloclab.emulation.image import Image
from alloclab.emulation.memory_map import FLASH, PAGE, STACK_BYTES, STACK_TOP, STATICS, whole_pages
from alloclab.emulation.processors import Processor
from alloclab.replay.stopped import Stopped

TRANSLATION_BUFFER = 2**24  # Unicorn would reserve 1 GiB for each processor
READ_WRITE = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
FAULTS = {
    unicorn.UC_ERR_READ_UNMAPPED: "it read from an address with no memory",
    unicorn.UC_ERR_WRITE_UNMAPPED: "it wrote to an address with no memory",
    unicorn.UC_ERR_FETCH_UNMAPPED: "it jumped to an address with no code",
    unicorn.UC_ERR_FETCH_PROT: "it jumped to an address with no code",
    unicorn.UC_ERR_WRITE_PROT: "it wrote to memory that is not its own",
    unicorn.UC_ERR_INSN_INVALID: "it met a trap, or an instruction that the processor lacks",
    unicorn.UC_ERR_EXCEPTION: "the processor faulted on a trap, a bad jump, an unaligned access or a bad instruction",
}
GIVING_UP = {
    "abort": "it called abort",
    "exit": "it called exit",
    "_exit": "it called exit",
    "__assert_func": "an assertion failed",
    "__assert_fail": "an assertion failed",
}


class Board:
    """`bridge` is the record through which native code calls the image's functions."""

    def __init__(self, processor: Processor, image: Image) -> None:
        self.image, self.bridge = image, Bridge()
        self.address = ctypes.addressof(self.bridge)
        self._regions: list[Region] = []
        self._start_processor(processor)
        self._load_flash()
        self._stack = self.attach(STACK_TOP - STACK_BYTES, STACK_BYTES)
        self._static_bytes = max((part.span.end - STATICS for part in image.sections if part.is_writable), default=0)
        self.statics = self.attach(STATICS, self._static_bytes)
        self._hook(unicorn.UC_HOOK_BLOCK, "count_run")
        # After a miss inside an IT block, the virtual TLB makes later instructions conditional too. A Cortex-M4
        # does without it, since the core's own memory map says which pages hold no code.
        if not processor.has_it_blocks:
            self._engine.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)
            self._hook(unicorn.UC_HOOK_TLB_FILL, "describe_page")
        self._first_state = self._engine.context_save()

    def _start_processor(self, processor: Processor) -> None:
        if processor.family == "arm":
            self._engine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB, getattr(arm_const, processor.model))
            self._engine.ctl_set_page_size(PAGE)  # pages of 1 KiB would miss the TLB more often
            first, link, stack = arm_const.UC_ARM_REG_R0, arm_const.UC_ARM_REG_LR, arm_const.UC_ARM_REG_SP
        else:
            model = getattr(riscv_const, processor.model)
            self._engine = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32, model)
            first, link, stack = riscv_const.UC_RISCV_REG_A0, riscv_const.UC_RISCV_REG_RA, riscv_const.UC_RISCV_REG_SP
        self._engine.ctl_set_tcg_buffer_size(TRANSLATION_BUFFER)
        # With an address to stop at, Unicorn would discard translated code after every call.
        self._engine.ctl_exits_enabled(True)
        self._engine.reg_write(stack, STACK_TOP)
        bridge = self.bridge
        bridge.engine = self._engine._uch.value
        bridge.start, bridge.stop = address_of(uclib, "uc_emu_start"), address_of(uclib, "uc_emu_stop")
        bridge.write_register, bridge.read_register = (
            address_of(uclib, "uc_reg_write"),
            address_of(uclib, "uc_reg_read"),
        )
        bridge.argument_registers[:] = range(first, first + 4)
        bridge.link_register, bridge.thumb = link, processor.family == "arm"

    def _load_flash(self) -> None:
        code = [section for section in self.image.sections if not section.is_writable]
        size = whole_pages(max(section.span.end for section in code) - FLASH)
        flash = self.attach(FLASH, size, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        flash.view(0, 2)[:] = b"\xfe\xe7" if self.bridge.thumb else b"\x01\xa0"  # a branch to itself, to return to
        for section in code:
            flash.view(section.span.address - FLASH, len(section.content))[:] = section.content
        self._runs = np.zeros(size // 2, np.uint32)
        bridge = self.bridge
        bridge.flash_address, bridge.flash_bytes = FLASH, size
        bridge.flash, bridge.runs = flash.address, self._runs.ctypes.data

    def _hook(self, kind: int, function: str) -> None:
        """Unicorn's Python interface takes only Python callbacks, so a native one goes to its C function."""
        pointer, address = ctypes.c_void_p, ctypes.c_uint64
        signature = ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer, ctypes.c_int, pointer, pointer, address, address)
        add_hook, hook, everywhere = signature(address_of(uclib, "uc_hook_add")), ctypes.c_size_t(), (1, 0)
        callback = address_of(native(), function)
        if error := add_hook(self.bridge.engine, ctypes.byref(hook), kind, callback, self.address, *everywhere):
            raise unicorn.UcError(error)

    def attach(self, address: int, size: int, access: int = READ_WRITE) -> Region:
        """Zeroed memory that the processor sees at `address`, and the host at the region's own."""
        region = Region(whole_pages(size))
        self._engine.mem_map_ptr(address, whole_pages(size), access, region.address)
        self._regions.append(region)
        return region

    def attach_zeroes(self, address: int, size: int) -> None:
        self.attach(address, size, unicorn.UC_PROT_READ)

    def reset(self, budget: int) -> None:
        """As after power-on: the registers, the stack and the globals. `budget` is in instructions."""
        self._engine.context_restore(self._first_state)
        self._stack.clear(STACK_BYTES)
        self.statics.clear(self._static_bytes)
        for section in self.image.sections:
            if section.is_writable:
                self.statics.view(section.span.address - STATICS, len(section.content))[:] = section.content
        self.bridge.budget, self.bridge.instructions, self.bridge.state = budget, 0, RUNNING

    def call(self, function: str, *arguments: int) -> int:
        """Its result. Raises Stopped if it does not return."""
        words = (ctypes.c_uint32 * len(arguments))(*arguments)
        result: int = native().call(self.address, self.image.exported[function], words, len(words))
        self.raise_if_stopped(None)
        return result

    def raise_if_stopped(self, event: int | None) -> None:
        bridge = self.bridge
        if bridge.state == RUNNING:
            return
        function = self.image.function_at(bridge.last_run)
        place = f", in {function}" if function else ""
        if bridge.state == OVER_BUDGET:
            raise Stopped("over_budget", event, f"it used up its budget of {bridge.budget:,} instructions{place}")
        if function in GIVING_UP:
            raise Stopped("crashed", event, GIVING_UP[function])
        cause = "it halted the processor"
        if bridge.state == FAULTED:
            cause = FAULTS.get(bridge.error) or str(unicorn.UcError(bridge.error))
        raise Stopped("crashed", event, cause + place)
