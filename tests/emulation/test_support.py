"""The routines that every emulated allocator is given."""

import random

import pytest

from alloclab.emulation.board import Board
from alloclab.emulation.compilers import find_compiler
from alloclab.emulation.linking import Sources, link
from alloclab.emulation.memory_map import ARENA
from alloclab.emulation.processors import PROCESSORS

ARITHMETIC = {
    "unsigned quotient(unsigned a, unsigned b) { return a / b; }": lambda a, b: a // b,
    "unsigned rest(unsigned a, unsigned b) { return a % b; }": lambda a, b: a % b,
    "int signed_quotient(int a, int b) { return a / b; }": lambda a, b: int(signed(a) / signed(b)),
    "int signed_rest(int a, int b) { return a % b; }": lambda a, b: a - b * int(signed(a) / signed(b)),
    "int leading(unsigned a) { return __builtin_clz(a); }": lambda a, b: 32 - a.bit_length(),
    "int trailing(unsigned a) { return __builtin_ctz(a); }": lambda a, b: (a & -a).bit_length() - 1,
}
WIDE = {
    "unsigned wide(unsigned a, unsigned b) { return ((unsigned long long)a << 20) / b; }": lambda a, b: (a << 20) // b,
    "unsigned half(unsigned a) { return (a >> 12) * 0.5f; }": lambda a, b: a >> 13,
}


def signed(word):
    return word - (word >> 31 << 32)


def board_with(target, files, functions):
    board = Board(PROCESSORS[target], link(find_compiler(None, (), PROCESSORS[target]), Sources(files), functions))
    board.reset(10**9)
    return board


@pytest.mark.parametrize(("target", "models"), [("cortex-m0", ARITHMETIC), ("rv32", ARITHMETIC), ("cortex-m4", WIDE)])
def test_arithmetic_that_the_processor_lacks(tmp_path, target, models):
    (source := tmp_path / "sums.c").write_text("\n".join(models))
    functions = {text.split("(")[0].split()[1]: model for text, model in models.items()}
    board, draw = board_with(target, (source,), functions), random.Random(1)
    for _ in range(500):
        a, b = (draw.getrandbits(draw.choice([32, draw.randint(1, 32)])) or 1 for _ in range(2))
        for name, model in functions.items():
            assert board.call(name, a, b) == model(a, b) % 2**32, (name, a, b)


@pytest.mark.parametrize("target", PROCESSORS)
def test_moving_and_setting_memory(target):
    board, draw = board_with(target, (), ["memmove", "memset"]), random.Random(2)
    memory = board.attach(ARENA, 256).view(0, 256)
    for _ in range(1000):
        memory[:] = expected = bytearray(draw.randbytes(256))
        grain = draw.choice([1, 4])
        to, source, size = draw.randrange(0, 64, grain), draw.randrange(0, 64, grain), draw.randrange(100)
        expected[to : to + size] = expected[source : source + size]
        expected[128 + source : 128 + source + size] = bytes([200]) * min(size, 128 - source)
        assert board.call("memmove", ARENA + to, ARENA + source, size) == ARENA + to
        board.call("memset", ARENA + 128 + source, 200, size)
        assert memory == expected[:256]
