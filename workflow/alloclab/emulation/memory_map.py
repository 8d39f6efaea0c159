"""Where things lie in the emulated processor's address space. All else faults, address 0 included.

Data lies where a Cortex-M never executes, from 0x4000_0000 to 0x6000_0000 and from 0xA000_0000. Elsewhere Unicorn
checks every store for changed code, which is 20 times slower.
"""

PAGE = 4096
FLASH, FLASH_END = 0x0001_0000, 0x0800_0000  # calls return to its start; native/image.ld puts the code just after
STACK_TOP, STACK_BYTES = 0x4020_0000, 2**20
STATICS, STATICS_END = 0x4100_0000, 0x4F00_0000  # as in native/image.ld
ARENA, ARENA_END = 0x5000_0000, 0xD800_0000
HANDLES = ARENA_END
MAX_HEAP = 2**31


def whole_pages(size: int) -> int:
    return max(-(-size // PAGE), 1) * PAGE
