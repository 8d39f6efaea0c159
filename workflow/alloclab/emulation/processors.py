"""The processors that can be emulated: how to compile for each, and how to call a function on it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Processor:
    name: str
    family: Literal["arm", "riscv"]
    flags: tuple[str, ...]  # for gcc and clang alike
    triple: str  # for clang
    zig_target: tuple[str, str]  # the target and the CPU
    headers: str  # zig's folder of C library headers for this family
    model: str  # Unicorn's constant for the CPU
    has_it_blocks: bool = False


def _cortex(core: str, architecture: str) -> Processor:
    return Processor(
        name=f"cortex-{core}",
        family="arm",
        flags=("-mthumb", f"-mcpu=cortex-{core}"),
        triple=f"{architecture}-none-eabi",
        zig_target=("thumb-freestanding-eabi", f"cortex_{core}"),
        headers="arm-linux-musl",
        model=f"UC_CPU_ARM_CORTEX_{core.upper()}",
        has_it_blocks=architecture != "thumbv6m",
    )


_RV32 = Processor(
    name="rv32",
    family="riscv",
    flags=("-march=rv32imac", "-mabi=ilp32"),
    triple="riscv32-unknown-elf",
    zig_target=("riscv32-freestanding-none", "generic_rv32+m+a+c"),
    headers="riscv32-linux-musl",
    model="UC_CPU_RISCV32_SIFIVE_E31",
)
PROCESSORS = {processor.name: processor for processor in (_cortex("m0", "thumbv6m"), _cortex("m4", "thumbv7em"), _RV32)}
