"""The tolerant reader: histories in any mixture of prefix, spelling and chatter come back as they were written."""

import random

import pytest

from alloclab.traces.prepared import NOTE_KINDS

# {p} is the block, {q} the result of a realloc, {n} the size; {k} is a counter and {c} a caller's address.
ALLOCS = [
    "malloc({n}) = {p:#x}",
    "malloc({n})={p:08X}",
    "malloc( {n} ) -> 0x{p:#x}",
    "malloc({n:#x}) => {p:#x} ({k})",
    "malloc({n}) called from {c:#x} returns {p:#x}",
    "malloc({n}, main.c:{k}) = {p:#x}",
    "malloc({n}) = {p:#x}, free={k} total {k}",
    "malloc({n}) = {p:#x} [{k} bytes allocated, {k} free]",
    "malloc({n}): allocated at {p:#x}",
    "malloc({n}) {p:#x}",
    "{p:#x} = malloc({n})",
    "pvPortMalloc({n}) = {p:#x}",
    "k_malloc({n}) returned {p:#x}",
    "lv_malloc(size={n}) -> {p:#x}",
    "heap_caps_malloc({n}, 0x1800) = {p:#x}",
    "__wrap_malloc({n}) = {p:#x}",
    "_malloc_r(0x20000010, {n}) = {p:#x}",
    "calloc(1, {n}) = {p:#x}",
    "calloc({n},1) -> {p:#x}",
    "calloc nmemb=1 size={n} ptr={p:#x}",
    "calloc {n} x 1 bytes at {p:#x}",
    "operator new[]({n}) = {p:#x}",
    "new {n} bytes @ {p:#x}",
    "realloc(NULL, {n}) = {p:#x}",
    "realloc((nil), {n}) = {p:#x}",
    "alloc ptr={p:#x} size={n} task=net",
    "ALLOC size={n} addr={p:#x} caller={c:#x}",
    "alloc task=ui{k} caller={c:#x} ptr={p:#x} bytes={n} free_heap={k}",
    "malloc addr= {p:#x}, size= {n}",
    "malloc: size: {n}, ptr: {p:#x}, count: {k}",
    "type: malloc, addr: {p:#x}, size: {n}",
    "op=malloc ptr={p:#x} len={n}",
    '{{"op": "malloc", "ptr": "{p:#x}", "size": {n}}}',
    "Allocated {n} bytes at {p:#x}",
    "Allocated {n} bytes at address {p:#x}, total {k} bytes",
    "allocated {n}B @ {p:#x}",
    "allocating {n}bytes: {p:#x}",
    "{p:#x} allocated {n} bytes",
    "{n} bytes allocated at {p:#x}",
    "[malloc] allocated {n} bytes at {p:#x}",
    "my_malloc(): {n} bytes at {p:#x}",
    "=malloc= {p:#x}, {n}",
    "malloc {n} {p:#x}",
    "malloc {n} -> {p:#x} {k}",
    "malloc {p:#x} {n} {k}",
    "malloc,{p:#x},{n}",
    "MALLOC|{n}|{p:08x}",
    "pvPortMalloc: {p:#x} ({n} bytes)",
    "malloc({p:#x}, {n})",
    "malloc({n})\nmalloc({n}) = {p:#x}",
    "allocating {n} bytes\nallocated at {p:#x}",
    "malloc({n})wifi: up\n = {p:#x}",
]
FREES = [
    "free({p:#x})",
    "free({p:08x}) = <void>",
    "free(0x{p:#x}) called from {c:#x}",
    "free({p:#x}) total={k}",
    "vPortFree( {p:#x} )",
    "k_free({p:#x})",
    "heap_caps_free({p:#x})",
    "_free_r(0x20000010, {p:#x})",
    "operator delete({p:#x})",
    "realloc({p:#x}, 0) = (nil)",
    "free ptr={p:#x}",
    "FREE addr={p:#x} caller={c:#x}",
    "free addr= {p:#x}, size= {n}",
    "free: {p:#x}",
    "free {p:08X}",
    "= free = {p:#x}, {n}",
    "free,{p:#x},",
    "Freed {n} bytes at {p:#x}",
    "Freeing memory at {p:#x}, {k} bytes left",
    "freed {p:#x}",
    "{p:#x} freed",
    "{p:#x} freed {n} bytes",
    "[malloc] free({p:#x})",
    "Deallocated block {p:#x}",
    "released {p:#x}",
    '{{"op": "free", "ptr": "{p:#x}"}}',
]
REALLOCS = [
    "realloc({p:#x}, {n}) = {q:#x}",
    "realloc({p:08x},{n}) -> {q:08x}",
    "{q:#x} = realloc({p:#x}, {n})",
    "heap_caps_realloc({p:#x}, {n}, 4) = {q:#x}",
    "realloc(ptr={p:#x}, size={n}) -> {q:#x}",
    "realloc old={p:#x} new={q:#x} size={n}",
    "realloc ptr={q:#x} old_ptr={p:#x} size={n}",
    "realloc ptr={p:#x} size={n} new_ptr={q:#x}",
    "realloc ptr={p:#x} old_size={k} new_size={n} ret={q:#x}",
    "realloc {p:#x} -> {q:#x} ({n} bytes)",
    "realloc {p:#x} {n} {q:#x}",
    "Reallocated {p:#x} to {n} bytes at {q:#x}",
    "Reallocated {n} bytes from {p:#x} to {q:#x}",
    "Reallocated {p:#x} from {k} to {n} bytes, new address {q:#x}",
]
PREFIXES = [
    "",
    "09:15:02.{k} -> ",
    "[{k}.004000] ",
    "\x1b[0;32mI ({k}) heap: ",
    "[00:00:01.250,{k}] <dbg> mem: ",
    "uart:~$ \x1b[8D\x1b[J",
    "nsh> ",
    "sensor {k}: ",
    "2025-03-01T10:00:{k}Z [INFO] heap.c:{k} ",
    "[{c:#x}] ",
    "D ({k}) alloc: ",
    "{k} ",
    "\0\xff",
]
CHATTER = [
    "wifi: connected, channel {k}",
    "Free heap: {k} bytes",
    "free heap size: 4123{k}, largest free block: {k}",
    "xPortGetFreeHeapSize() = {k}",
    "heap_caps_get_free_size(0x1800) = {k}",
    "stats: malloc={k} free={k} allocated: {k}",
    "total allocated {k} bytes",
    "FreeRTOS V10.4.3 on a new board",
    "heap_init: At 3FFAE6E0 len 00001920 (6 KiB): DRAM",
    "write addr={c:#x} size={k}",
    "mutex {c:#x} locked; release mutex {c:#x}",
    "vTaskDelete({c:#x})",
    "new connection from 10.0.0.{k}, {k} bytes",
    "allocated {k} buffers",
    "malloc failed!",
    "assert in malloc.c:{k}",
    '{{"temp": {k}}}',
    "A {k}",
    "free(0x0)",
    "",
]


def write_log(rng, count, spellings, prefixes, chatter):
    """A log and its history. Blocks lie apart, as on a real heap, and their places are used again."""
    lines, history, live = [], [], {}

    def say(template, prefixes=prefixes, **fields):
        fields |= {"k": rng.randrange(1, 1000), "c": 0x8001000 + rng.randrange(4096)}
        lines.append(rng.choice(prefixes).format(**fields) + template.format(**fields))

    while len(history) < count:
        op = rng.choice(["alloc", "alloc", "free", "free", "realloc"]) if live else "alloc"
        place = rng.choice([at for at in range(0x20001008, 0x20100000, 4096) if at not in live][:9])
        block, size = place if op == "alloc" else rng.choice(list(live)), rng.randrange(1, 4000)
        size = live.pop(block) if op == "free" else size
        if op != "free":
            live.pop(block, None)
            live[place] = size
        say(rng.choice(spellings[op]), p=block, q=place, n=size)
        history.append((op, size))
        if chatter and rng.random() < 0.3:
            say(rng.choice(chatter), [prefix for prefix in prefixes if "alloc" not in prefix])
    return "\n".join(lines) + "\n", history


def assert_read_back(load, text, history):
    trace = load(text)
    assert trace.history == history
    assert trace.problems.keys() - NOTE_KINDS <= {"skipped_line", "null_free"}
    assert trace.summary.doubts == []


@pytest.mark.parametrize(
    ("op", "spelling"),
    [(op, one) for op, all_ in {"alloc": ALLOCS, "free": FREES, "realloc": REALLOCS}.items() for one in all_],
)
def test_each_spelling_behind_every_prefix(load, op, spelling):
    spellings = {"alloc": ALLOCS[:1], "free": FREES[:1], "realloc": REALLOCS[:1], op: [spelling]}
    assert_read_back(load, *write_log(random.Random(1), 60, spellings, PREFIXES, []))


@pytest.mark.parametrize("seed", range(12))
def test_random_mixtures(load, small_batches, seed):
    rng = random.Random(seed)
    spellings = {"alloc": rng.sample(ALLOCS, 6), "free": rng.sample(FREES, 4), "realloc": rng.sample(REALLOCS, 2)}
    assert_read_back(load, *write_log(rng, 200, spellings, rng.sample(PREFIXES, 3), CHATTER))


def test_the_first_alloc_and_free_are_shown_and_chatter_is_counted(load, logs):
    trace = load(logs / "serial_plain.log")
    assert trace.message("first_alloc") == "'malloc(100) = 0x20001008' is read as an alloc of 100 bytes at 0x20001008"
    assert trace.message("first_free") == "'free(0x20001008)' is read as a free of 0x20001008"
    assert trace.problems["skipped_line"] == (1, "line 1")


def test_several_calls_on_a_line_and_alignments(load):
    trace = load(
        "aligned_alloc(64, 128) = 0x20001040 memalign(32, 10) = 0x20002000 free(0x20001040)\n"
        "rt_malloc_align(7, 16) = 0x20003000; malloc 9 0x2a4; free 0x2a4\n"
    )
    assert [(size, align) for _, _, size, align in trace.rows] == [
        (128, 64),
        (10, 32),
        (128, 0),
        (7, 16),
        (9, 0),
        (9, 0),
    ]


@pytest.mark.parametrize(
    "line",
    [
        "malloc(9000) = NULL",
        "malloc(9000) = 0",
        "malloc(9000) -> 0x(nil)",
        "malloc(9000) failed",
        "alloc ptr=0x0 size=9000",
        "Failed to allocate 9000 bytes",
        "pvPortMalloc failed, size 9000",
        "heap_caps_malloc was called but failed to allocate 9000 bytes with 0x1800 capabilities",
        "realloc(0x20001008, 9000) = 00000000",
    ],
)
def test_spellings_of_a_failure(load, line):
    trace = load(f"malloc(100) = 0x20001008\n{line}\nmalloc(-1) = 0x0\nfree(0x20001008)\n")
    assert (trace.figures, trace.summary.failed_requests, trace.summary.largest_failed_bytes) == ((2, 100), 1, 9000)


@pytest.mark.parametrize(
    "line",
    [
        "malloc(20",
        "malloc(200) = 0x2000zz78",
        "free(0x2000",
        "free obj=0x20001078",
        "malloc(?) = 0x20001078",
        "allocated 1.5 KB at 0x20001078",
    ],
)
def test_a_call_that_is_not_understood_is_a_doubt(load, line):
    trace = load(f"malloc(100) = 0x20001008\n{line}\nfree(0x20001008)\n")
    assert (trace.figures, trace.problems["unread_call"]) == ((2, 100), (1, "line 2"))
    assert line in trace.summary.doubts[0]
    assert "alloc_pattern" in trace.summary.doubts[0]


def test_many_unknown_frees_are_a_doubt_and_a_few_are_not(load):
    pairs = "malloc(8) = 0x20001008\nfree(0x20001008)\n"
    strays = "free(0x20002000)\nfree(0x20003000)\n"
    assert "2 frees or reallocs name unknown blocks" in load(pairs * 5 + strays).summary.doubts[0]
    assert load(pairs * 100 + strays).summary.doubts == []


@pytest.mark.parametrize(
    ("text", "setting", "reading", "peak"),
    [
        (
            "malloc(64) = 20001008\nmalloc(c8) = 20001078\nmalloc(ff) = 20001148\n",
            "size_base=16",
            {"size_base": 16},
            555,
        ),
        ("malloc 00000064 at 0x20001008\n", "size_base=16", {"size_base": 10}, 64),
        (
            "alloc(4, 100) = 0x20001008\n",
            "alloc_pattern",
            {"alloc_pattern": r" (?P<size>\d+)\) = (?P<address>.+)"},
            100,
        ),
        (
            "malloc 0x8001234 0x20001008 100\n",
            "alloc_pattern",
            {"alloc_pattern": r"(?P<address>\w+) (?P<size>\d+)$"},
            100,
        ),
    ],
)
def test_two_readings_are_refused_with_the_setting_that_settles_them(load, refusal, text, setting, reading, peak):
    assert setting in refusal(text)
    assert load(text, **reading).summary.peak_live_bytes == peak


@pytest.mark.parametrize(
    "template", ["alloc heap={name} ptr={p} size={n}", "alloc heap={number} {p} {n}", "k_heap_alloc({at}, {n}) = {p}"]
)
def test_calls_that_name_their_heap(load, refusal, template):
    heaps = [{"name": "sram", "number": 0, "at": "0x20000000"}, {"name": "ccm", "number": 1, "at": "0x20000040"}]
    text = "".join(template.format(**heaps[n - 1], p=hex(0x20001000 + 16 * n), n=n) + "\n" for n in (1, 2))
    assert "several heaps" in refusal(text)
    chosen = next(value for key, value in heaps[1].items() if f"{{{key}}}" in template)
    assert load(text, heap=chosen).history == [("alloc", 2)]
    assert load("malloc(1) = 0x20001000 heap=5000\nmalloc(2) = 0x20001010 heap=4000\n").figures == (2, 3)


def test_decimal_addresses_are_recognised_by_their_alignment(load, refusal):
    text = "malloc(8) = 536875016\nmalloc(20) = 536875032\n"
    assert load(text, addresses="0x20001010+1KiB").history == [("alloc", 20)]
    assert "address_base" in refusal("malloc(8) = 20001008\n", addresses="0x20001000+1KiB")


def test_calls_that_begin_after_much_chatter(load, small_batches):
    trace = load("wifi: scanning\n" * 500 + "#m:0x20001008;0x8001a3-100\n")
    assert (trace.summary.format, trace.figures, trace.problems["skipped_line"][0]) == ("mbed", (1, 100), 500)


def test_own_patterns(load, logs):
    lua = load(logs / "lua_alloc.csv", realloc_pattern=r"^(?P<address>[^,]+),\d+,(?P<size>\d+),(?P<new_address>.+)")
    wee = load(logs / "wee.trace", alloc_pattern=r"Alloc\((?P<size>\d+)", free_pattern=r"Free\((?P<address>\d+)")
    two_lines = load(
        logs / "rtthread.log",
        alloc_pattern=r"malloc size (?P<size>\d+)",
        result_pattern=r"memory at (?P<address>\w+)",
        free_pattern=r"release memory (?P<address>\w+)",
    )
    assert (lua.figures, wee.figures, two_lines.figures) == ((7, 700), (6, 500), (6, 498))
    assert wee.message("first_free") == "'Free(0),' is read as a free of block 0"
    assert lua.summary.doubts == wee.summary.doubts == two_lines.summary.doubts == []


def test_own_patterns_with_names_for_blocks_and_heaps(load, refusal):
    text = "gpu + tex 3x0x10\ncpu + buf 1x7\ngpu + mesh 2x5\ngpu - tex\nlevel 2\ngpu + sky 1x9\nfree(0x20001008)\n"
    reading = {
        "alloc_pattern": r"(?P<heap>\w+) \+ (?P<address>\w+) (?P<count>\d)x(?P<size>\w+)",
        "free_pattern": r"(?P<heap>\w+) - (?P<address>\w+)",
        "reset_pattern": "^level",
    }
    assert "gpu (4 calls), cpu (1 calls); choose one: `--read heap=gpu`" in refusal(text, **reading)
    trace = load(text, heap="gpu", **reading)
    assert trace.history == [("alloc", 48), ("alloc", 10), ("free", 48), ("free", 10), ("alloc", 9)]
    assert trace.problems["unread_call"] == (1, "line 7")


def test_a_pattern_cannot_hang_a_run_and_a_bad_one_is_explained(load, refusal):
    text = "a" * 5000 + "!\naa 8 0x10\n"
    assert load(text, alloc_pattern=r"^(a+)+ (?P<size>\d+) (?P<address>\w+)").figures == (1, 8)
    assert "look-around" in refusal(text, alloc_pattern=r"(?<=a )(?P<size>\d+)")
    assert "unclosed group" in refusal(text, alloc_pattern=r"((?P<size>\d+)")
    assert "no line fits" in refusal(text, alloc_pattern=r"b(?P<size>\d+)")
    with pytest.raises(ValueError, match="did you mean 'size'"):
        load(text, alloc_pattern=r"(?P<sise>\d+)")
