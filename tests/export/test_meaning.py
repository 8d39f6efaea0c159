"""A user's routines mean in C what they mean in plain Python, at both word sizes, or are refused with their line."""

import ast
import random
import textwrap

import pytest

from allocators.core.conformance import random_calls
from allocators.export import NotExportable
from exporting import PROGRAMS, SANITIZED, Exported, for_c, placements, run
from support import ROOT

IMPORTS = """\
from allocators.core.kernel import Kernel, Routines
from allocators.core.machine import *
"""
HELPERS = """
MINUS, BIG = -5, 1 << 40

@routine
def show(heap, value):
    arena = load(heap)
    place = arena + 16 + 8 * load32(arena + 8)
    store32(place, value)
    store32(place + 4, value >> 32)
    store32(arena + 8, load32(arena + 8) + 1)

@inline
def peek(heap):
    return load32(load(heap) + 12)

@routine
def tick(heap, amount=1):
    store32(load(heap) + 12, (peek(heap) * 3 + amount) & 0xFFFF)
    return peek(heap)

@routine
def difference(first, second):
    return first - second

@routine
def second_of(first, second):
    return second

@routine
def sum_to(count):
    return 0 if count <= 0 else count + sum_to(count - 1)

def control_bytes(arena_size):
    return WORD

def create(heap, arena, size):
    store(heap, arena)

def free(heap, payload):
    pass
"""
INPUTS = """\
x, y = load32(load(heap)), load32(load(heap) + 4)
d, small, count = x - y, (x & 255) - 128, y & 127
"""
KERNEL = "KERNEL = Kernel(Routines(control_bytes=control_bytes, create=create, alloc=alloc, free=free))\n"
EDGES = (0, 1, 2, 7, 63, 64, 127, 128, 255, 2**31 - 1, 2**31, 2**32 - 2, 2**32 - 1)

EXPRESSIONS = """
d // 7, d % 7, d // -7, d % -7, x // (y + 1), x % (y + 1), d // (small | 1), d % (small | 1), -x // 2
d >> 3, d >> count, x >> count, x >> 40, d >> 64, d >> 200, 1 << (count & 31), 1 << (count >> 1) % 63, small << 33
x < y, d < 0, d <= small, x + y > x, x - 1 < y, small > MINUS, x < BIG, x + 1 == y, d == -1, x == -1, x >= 0
(x < y) + (y < 7), (x < y) - (x > y), (x > 1) << 40, -(x > y), (x > y) * d, (x > 1) & (y > 1), (x > 1) == y, not d
x or d, x and d, (x & 1) or (y & 2) or MINUS, x > y or d, x > y and d, (x & 1) and (y & 2) or 9, bool(d), int(x > y)
0 <= d < 100, -3 < small <= count != 7, x if d < 0 else MINUS, ~x, ~d & 0xFF, -d, +d, x * 1000, x ^ d, x | small
min(d, small), max(x, d, 5), abs(d), larger(d, 0), smaller(x, y), round_up(d, 16), round_up(x, 4096), 2**33 + x
floor_log2(x + y + 1), lowest_bit((x | 1) << 20), ceil_log2(x + 1), floor_log2(x | 1), lowest_bit(x | 2**31)
difference(x, y) < 0, difference(second=x, first=small) // 4, sum_to(count), rarely(x & 2) + 1, MINUS // 2, BIG >> 38
tick(heap) - tick(heap), peek(heap) - tick(heap), tick(heap) - peek(heap), difference(tick(heap), tick(heap, 5))
difference(second=tick(heap), first=peek(heap)), second_of(tick(heap), peek(heap)), x & 1 and second_of(tick(heap), 4)
1 < tick(heap) < tick(heap), peek(heap) < tick(heap) < 9, tick(heap) & 1 or tick(heap), (tick(heap) and 0) + peek(heap)
tick(heap) * 0, max(peek(heap), tick(heap), peek(heap) + 1), tick(heap) if tick(heap) & 2 else peek(heap) - tick(heap)
"""
STATEMENTS = """
x, y = y, x
d, small, count = small, count, d + small
show(heap, x - 2 * y + d * 3 + small * 5 + count * 7)

x, y = peek(heap), tick(heap)
d, small = (tick(heap), d) if d < 0 else (small, tick(heap))
show(heap, x * 1000 + y + d * 3 + small)

d, small = divmod(d, small | 1)
x = y = count = x + 1
show(heap, d * 1000 + small + x + y + count)

index = -9
for index in range(count):
    count -= 1
    index += 2
show(heap, index * 1000 + count)

for index in range(small, -200, -37):
    if index % 2:
        continue
    show(heap, index)

for index in range(count & 7, -1, -1):
    for inner in range(index, tick(heap) & 7, 2):
        show(heap, inner - index)

total = 0
while tick(heap) - tick(heap) < 50 - total:
    if total:
        show(heap, before)
    before = total - 3
    total += 1
    if total > count:
        break

while True:
    if count < 5:
        show(heap, count - 9)
        return
    elif count & 1:
        count -= 3
    else:
        count //= 2

unused = tick(heap)
steps(heap, tick(heap))
x & 1 and tick(heap)
x & 2 or tick(heap, 2)
show(heap, peek(heap))

place = load(heap) + 1001 + (count & 7)
store32(place, d)
store16(place + 5, small)
show(heap, load32(place) + load16(place + 5) + load8(place + 1))

double, int, load_2, signed, word_t = x, y, d, small, count
show(heap, double - int + load_2 - signed + word_t)
"""


def kernel_of(bodies):
    """Its alloc runs the body whose number it is given as the size."""
    cases = [
        f"@routine\ndef case_{n}(heap):\n{textwrap.indent(INPUTS + body, '    ')}\n" for n, body in enumerate(bodies)
    ]
    choices = "".join(f"    if size == {n + 1}:\n        case_{n}(heap)\n" for n in range(len(bodies)))
    return "\n".join([HELPERS, *cases, f"def alloc(heap, size):\n{choices}    return 0\n"])


def in_plain_python(source, inputs):
    memory = bytearray(16384)
    names = {
        "routine": lambda function: function,
        "inline": lambda function: function,
        "steps": lambda heap, amount: None,
        "rarely": bool,
        "larger": max,
        "smaller": min,
        "round_up": lambda value, power: -(-value // power) * power,
        "floor_log2": lambda value: len(f"{value:b}") - 1,
        "ceil_log2": lambda value: next(bits for bits in range(64) if 2**bits >= value),
        "lowest_bit": lambda value: f"{value:b}"[::-1].index("1"),
        "load": lambda heap: 0,
    }
    for size in (1, 2, 4):
        names[f"load{8 * size}"] = lambda at, size=size: int.from_bytes(memory[at : at + size], "little")
        names[f"store{8 * size}"] = lambda at, value, size=size: memory.__setitem__(
            slice(at, at + size), (value % 256**size).to_bytes(size, "little")
        )
    exec(source, names)
    for case, x, y in inputs:
        shown = []
        names["show"] = lambda heap, value, shown=shown: shown.append(int(value))
        memory[:16] = (x | y << 32).to_bytes(16, "little")
        names["alloc"](0, case)
        yield shown


def assert_same_meaning(folder, target, bodies, *more_flags):
    source, draw = kernel_of(bodies), random.Random(0)
    (folder / "mine.py").write_text(IMPORTS + source + KERNEL)
    exported = Exported(folder, folder / "mine.py", target)
    pairs = [(x, y) for x in EDGES for y in EDGES] + [(draw.getrandbits(32), draw.getrandbits(32)) for _ in range(30)]
    inputs = [(case + 1, x, y) for case in range(len(bodies)) for x, y in pairs]
    expected = list(in_plain_python(source, inputs))
    # The two compilers take a call's arguments in opposite orders.
    for compiler, *flags in (["gcc", *SANITIZED], ["clang", "-O1", "-DALLOCATOR_PORTABLE_BIT_SCANS"]):
        program = exported.compile(PROGRAMS / "calculate.c", compiler, *flags, *more_flags)
        lines = run(program, input="".join(f"{case} {x} {y}\n" for case, x, y in inputs)).splitlines()
        for line, wanted, (case, x, y) in zip(lines, expected, inputs, strict=True):
            assert list(map(int, line.split())) == wanted, f"x = {x}, y = {y} in:\n{bodies[case - 1]}"


@pytest.mark.parametrize("target", ["host", "cortex-m4"])
def test_where_python_and_c_differ(tmp_path, target):
    rows = [ast.parse(row, mode="eval").body.elts for row in EXPRESSIONS.strip().splitlines()]
    bodies = ["\n".join(f"show(heap, {ast.unparse(part)})" for part in row) for row in rows]
    assert_same_meaning(tmp_path, target, bodies + STATEMENTS.strip().split("\n\n"))


def random_expression(draw, depth):
    """Its text, and a bound on its bits that keeps it within the 64 of a kernel."""
    if depth == 0:
        leaves = [("x", 32), ("y", 32), ("d", 33), ("small", 8), ("count", 7), ("tick(heap)", 16), ("peek(heap)", 16)]
        return draw.choice([*leaves, *leaves, ("MINUS", 3), ("BIG", 41), ("3", 2), ("0x80000000", 32), ("(-1)", 1)])
    (a, left), (b, right), (c, _) = (random_expression(draw, draw.randrange(depth)) for _ in range(3))
    most = max(left, right) + 1
    forms = [(f"({a} {op} {b})", most) for op in ("+", "-", "&", "|", "^", "and", "or", "<", ">=", "==")]
    forms += [(f"({a} {op} ({b} or 3))", most) for op in ("//", "%")]
    forms += [(f"({a} * {b})", left + right), (f"({a} << ({b} & 15))", left + 15), (f"({a} >> ({b} & 127))", left)]
    forms += [(f"({a} if {c} else {b})", most), (f"({a} <= {b} < {c})", 1), (f"(-{a})", most), (f"(not {a})", 1)]
    forms += [(f"{function}({a}, {b})", most) for function in ("min", "max", "difference")]
    return draw.choice([form for form in forms if form[1] < 62])


@pytest.mark.parametrize("target", ["host", "cortex-m4"])
def test_random_expressions(tmp_path, target):
    draw = random.Random(0)
    bodies = ["\n".join(f"show(heap, {random_expression(draw, 4)[0]})" for _ in range(10)) for _ in range(12)]
    assert_same_meaning(tmp_path, target, bodies, "-w")  # compilers rightly warn of tests such as (x | 1) != 0


def test_a_negative_place_survives_the_built_in_mechanisms(tmp_path):
    """The user's `remove` gives -1, which the shared routines pass back to the user's `insert`."""
    source = (ROOT / "docs/examples/highest_fit.py").read_text().split("KERNEL")[0]
    (tmp_path / "mine.py").write_text(
        source
        + textwrap.dedent("""
        from dataclasses import replace
        from allocators.mechanisms.free_list import insert, remove

        @routine
        def forgetful_remove(heap, block, size):
            remove(heap, block, size)
            return -1

        @routine
        def careful_insert(heap, block, size, place):
            insert(heap, block, size, 0 if place < 0 else place)

        KERNEL = Kernel(fit(replace(free_list(find_last), insert=careful_insert, remove=forgetful_remove)), ListParams)
        """)
    )
    exported, calls = Exported(tmp_path, tmp_path / "mine.py", "cortex-m4"), for_c(random_calls(1, 600, 500))
    with exported.kernel(16384) as heap:
        heap_bytes, expected = 16384 + heap.instance.control_bytes, placements(heap, calls)
    assert exported.replay(exported.replayer("gcc", *SANITIZED), heap_bytes, calls) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("show(heap, x * 1.5)", "only integers"),
        ("show(heap, x / 2)", "only integers"),
        ("show(heap, [1, 2][x])", "outside the subset"),
        ("show(heap, x in (1, 2))", "outside the subset"),
        ("show(heap, x ** 2)", "a power"),
        ("show(heap, x << 64)", "shifted by 64"),
        ("show(heap, x >> MINUS)", "shifted by -5"),
        ("show(heap, x % 0)", "divides by zero"),
        ("show(heap, x & 0xFFFFFFFFFFFFFFFF)", "does not fit"),
        ("show(heap, ~(x < y))", "write not"),
        ("show(heap, undefined)", "not defined"),
        ("show(heap, show(heap, 1))", "gives no value"),
        ("show(heap)", "missing a required argument"),
        ("free(heap, x)", "no @routine"),
        ("print(x)", "outside the subset"),
        ("raise ValueError", "outside the subset"),
        ("assert x", "outside the subset"),
        ("for x in (1, 2): pass", "outside the subset"),
        ("for x in range(0, 9, y): pass", "step of a range"),
        ("x, y = difference(1, 2)", "can be unpacked"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_its_line(tmp_path, line, cause):
    source = IMPORTS + kernel_of([line]) + KERNEL
    (tmp_path / "mine.py").write_text(source)
    number = source.splitlines().index(f"    {line}") + 1
    with pytest.raises(NotExportable, match=rf"mine\.py, line {number}: .*{cause}"):
        Exported(tmp_path, tmp_path / "mine.py")
    assert not (tmp_path / "heap.c").exists()
