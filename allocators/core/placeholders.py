"""Globals in LLVM IR that `compiler.py` fills in: the word size, settings and counters."""

from typing import Any

from llvmlite import ir

I64 = ir.IntType(64)


def placeholder(builder: Any, name: str, default: int = 0) -> Any:
    """Read one. Being weak, its default is not folded away before then."""
    variable = builder.module.globals.get(name)
    if variable is None:
        variable = ir.GlobalVariable(builder.module, I64, name)
        variable.linkage, variable.initializer = "weak", I64(default)
    return builder.load(variable)


def is_narrow(builder: Any) -> Any:
    """Whether words are 4 bytes, as an LLVM value."""
    return builder.icmp_signed("==", placeholder(builder, "option.word", 8), I64(4))
