"""This machine's processor, as LLVM sees it."""

import functools
from typing import Any

import llvmlite.binding as llvm


@functools.cache
def host_cpu() -> tuple[str, str]:
    """Its name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine() -> Any:
    name, features = host_cpu()
    target = llvm.Target.from_default_triple()
    # The small code model keeps calls and tables one instruction away, as in a C library.
    return target.create_target_machine(cpu=name, features=features, opt=3, reloc="pic", codemodel="small")
