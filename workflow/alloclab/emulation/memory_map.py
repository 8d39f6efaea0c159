"""Where things lie in the emulated processor's address space. All else faults, address 0 included."""

PAGE = 4096
FLASH = 0x0001_0000  # calls return here; native/image.ld puts the code just after it, and the globals at STATICS
STACK_TOP, STACK_BYTES = 0x0800_0000, 2**20
HANDLES = 0x1000_0000
STATICS = 0x2000_0000
ARENA, ARENA_END = 0x4000_0000, 0xE000_0000  # a Cortex-M's own registers follow
MAX_HEAP = 2**31


def whole_pages(size: int) -> int:
    return max(-(-size // PAGE), 1) * PAGE
