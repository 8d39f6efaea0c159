"""Builds that read their settings from memory, so that trying other settings costs no compiling."""

import ctypes
import functools
import re
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocators.core import compiler
from allocators.core.algorithm import ARITY, BUILD_FACTS, NumbaKernel
from allocators.core.instance import Build
from allocators.core.native import cached, load_library
from allocators.core.words import MAX_REQUEST, at

SETTINGS = """
@settings = internal global [{count} x i64] zeroinitializer
define i64 @entry.settings() {{
  ret i64 ptrtoint (ptr @settings to i64)
}}
"""
ROLES = set(ARITY) - {"walk", "survey", "check", "report"}
IN_USE = threading.Lock()  # held by whoever uses adjusted builds, since their settings are global to the process


class Adjustable:
    """One kernel at one word size. It serves one heap at a time."""

    def __init__(self, code: str, word: int) -> None:
        self._word = word
        fixed = {"word": word, "counting": 1, "refuse_above": at(MAX_REQUEST, word)}
        self._defaults: dict[str, int] = {}

        def from_memory(placeholder: re.Match[str]) -> str:
            kind, name, default = placeholder.groups()
            if kind == "counter" or name in fixed:
                return placeholder[0]
            self._defaults[f"{kind}.{name}"] = int(default)
            place = f"getelementptr (i64, ptr @settings, i64 {len(self._defaults) - 1})"
            return f"@{kind}.{name} = internal alias i64, ptr {place}"

        code = compiler.PLACEHOLDER.sub(from_memory, code) + SETTINGS.format(count=len(self._defaults))
        self._file = str(cached([code, fixed], ".o", lambda: compiler.build(code, fixed, {*ROLES, "settings"})))
        self._counters = tuple(compiler.counter_names(code))
        address = load_library(self._file).call("settings")
        self._values = (ctypes.c_int64 * len(self._defaults)).from_address(address)
        self._tables: list[NDArray[Any]] = []

    def adjusted(self, name: str, constants: Mapping[str, Any]) -> Build:
        """A counted build that has these constants until the next call."""
        self._tables = []
        for index, (symbol, default) in enumerate(self._defaults.items()):
            value = constants.get(symbol.partition(".")[2], default)
            if not isinstance(value, int):
                self._tables.append(np.array(value, np.uint32 if self._word == 4 else np.int64))
                value = self._tables[-1].ctypes.data
            self._values[index] = value
        return Build(
            name=name,
            convention="kernel",
            file=self._file,
            symbols={role: role for role in ROLES},
            counters=self._counters,
            **{key: constants[key] for key in BUILD_FACTS},
        )


@functools.cache
def _adjustable(linked_code: Path, word: int) -> Adjustable:
    return Adjustable(linked_code.read_text(), word)


def adjusted_build(kernel: NumbaKernel, constants: Mapping[str, Any]) -> Build:
    """It places as `kernel.build` would, until this is next called for the same kernel."""
    code = kernel.variant(constants).linked_code()
    return _adjustable(code, constants["word"]).adjusted(kernel.name, constants)
