"""The user's settings for emulation, and whether it can run here. Importing this is cheap."""

import importlib.util
import shlex
from typing import Any

from pydantic import Field, field_validator

from allocators.core.params import Strict
from allocators.core.target import Target
from alloclab.emulation.compilers import HOW_TO_INSTALL, BuildError, find_compiler
from alloclab.emulation.processors import PROCESSORS

BASE_INSTRUCTIONS, INSTRUCTIONS_PER_EVENT = 1_000_000_000, 1000
EXTRA = ("unicorn", "ziglang")


class Toolchain(Strict):
    """How allocators are built for an emulated processor, and how long they may run on it."""

    compiler: str | None = Field(default=None, description="A gcc or clang for the target; else the clang in zig.")
    flags: tuple[str, ...] = Field(default=(), description="More arguments for it. They follow -O2, so -Os wins.")
    instruction_budget: int | None = Field(
        default=None,
        ge=1,
        le=2**60,
        description="The most instructions in one pass; by default it grows with the trace.",
    )

    @field_validator("compiler")
    @classmethod
    def _is_a_command(cls, compiler: str | None) -> str | None:
        if compiler is not None and not shlex.split(compiler):
            raise ValueError("should name a compiler, such as arm-none-eabi-gcc")
        return compiler

    @field_validator("flags", mode="before")
    @classmethod
    def _split_one_line(cls, flags: Any) -> Any:
        return shlex.split(flags) if isinstance(flags, str) else flags

    def instructions(self, events: int, copied_bytes: int = 0) -> int:
        """The budget of one pass. `copied_bytes` is the most that its reallocs could have to copy."""
        return self.instruction_budget or max(BASE_INSTRUCTIONS, INSTRUCTIONS_PER_EVENT * events) + copied_bytes // 2


def unavailable(target: Target | None, toolchain: Toolchain) -> str | None:
    """Why instructions cannot be counted for this target, in a sentence for the user; None if they can."""
    if target is None or target.processor is None:
        return f"instructions are counted only for the targets {', '.join(PROCESSORS)}"
    if not all(map(importlib.util.find_spec, EXTRA)):
        return f"to count instructions on the target's processor, {HOW_TO_INSTALL}"
    if toolchain.compiler is not None:
        try:
            find_compiler(toolchain.compiler, toolchain.flags, PROCESSORS[target.processor])
        except BuildError as error:
            return f"instructions on {target.processor} are not counted: {error}"
    return None
