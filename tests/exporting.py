"""Exporting a kernel, building its C, and running the same calls on both."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from allocators import Heap
from allocators.core.catalogue import find
from allocators.core.kernel import Requests
from allocators.core.target import parse_target
from allocators.export.interface import PLAIN
from alloclab.commands.exporting import write_c_files

PROGRAMS = Path(__file__).parent / "export" / "programs"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-Wshadow", "-Wconversion", "-Wundef"]
SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
# Where the replay's memory is: with 4-byte words, both across 2 GiB and far above it.
ADDRESSES = {4: (0xD000_0000, 0x7FFF_E000), 8: (0x2000_0000_0000, 0x2000_0000_0000)}
_replayers = {}


def run(*command, **options):
    if isinstance(command[0], str) and shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Exported:
    """heap.c and heap.h in a folder, and the kernel that they came from."""

    def __init__(self, folder, name, target=None, requests=None, /, form=PLAIN, **settings):
        self.folder, self.algorithm = folder, find(name)
        self.params, self.requests = self.algorithm.validate(settings), requests or Requests()
        self.target = target and parse_target(target)
        self.facts = self.algorithm.constants(self.params, self.requests, self.target)
        self.word, self.source = self.facts["word"], folder / "heap.c"
        write_c_files(self.algorithm, self.params, self.target, self.source, self.requests, form=form)
        self.sizing = tuple(re.findall(r"#define ALLOCATOR_MEMORY_BYTES.*", (folder / "heap.h").read_text()))

    def kernel(self, arena_bytes):
        return Heap(self.algorithm.build(self.params, self.requests, False, self.target), arena_bytes)

    def compile(self, main, compiler="gcc", *flags):
        program = self.folder / f"program-{len(list(self.folder.iterdir()))}"
        flags = [*STRICT, f"-m{8 * self.word}", f"-I{self.folder}", *flags]
        run(compiler, main, self.source, *flags, "-o", program)
        return program

    def replayer(self, compiler="gcc", *flags):
        shape = ["-DMOVING"] * self.algorithm.moving + ["-DALLOCATOR_NO_CHECK"] * (
            not self.algorithm.kernel.routines.check
        )
        key = compiler, *shape, *flags, self.word, self.facts["align"], self.sizing
        if key not in _replayers:  # most kernels can share one
            _replayers[key] = self.folder / f"replay-{len(_replayers)}.o"
            options = [*STRICT, f"-m{8 * self.word}", f"-I{self.folder}", *shape, *flags]
            run(compiler, *options, "-c", PROGRAMS / "replay.c", "-o", _replayers[key])
        return self.compile(_replayers[key], compiler, *flags)

    def replay(self, program, heap_bytes, calls, skew=0, place=0):
        """The offset in the arena of each alloc and realloc, or None; None for all if the memory is refused."""
        lines = run(program, ADDRESSES[self.word][place], skew, heap_bytes, input=script_of(calls)).split()
        arena = skew + -skew % self.facts["arena_align"]
        return None if lines == ["refused"] else [None if line == "-1" else int(line) - arena for line in lines]


def script_of(calls):
    return "".join(f"{call.op[0]} {call.name} {call.size} {call.align}\n" for call in calls)


def for_c(calls):
    """C's realloc takes no alignment."""
    return [call._replace(align=1) if call.op == "realloc" else call for call in calls]


def placements(heap, calls):
    """What `Exported.replay` should give. As in C, a realloc of a block whose alloc failed allocates."""
    blocks, offsets = {}, []
    for call in calls:
        block = blocks.get(call.name)
        if call.op == "free":
            if blocks.pop(call.name, None):
                heap.free(block)
            continue
        block = heap.realloc(block, call.size) if block else heap.alloc(call.size, call.align)
        offsets.append(block and block.offset)
        if block:
            blocks[call.name] = block
    return offsets
