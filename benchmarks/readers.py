"""Events per second from a file of each format to the prepared Parquet: parsing, mending, profile and writing.

Every file holds the same generated history, with addresses for ids. The best of a few runs counts, so compilation and
imports are left out.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from alloclab.traces.generators.spec import Generator
from alloclab.traces.prepare import prepare
from alloclab.traces.prepared import ALLOC, FREE, NOTE_KINDS, OP_NAMES
from alloclab.traces.reading import Reading
from benchmarks.figure import Figure

EVENTS = 2_000_000
REPEATS = 3
TORCH_EVENT = (
    '{"ph": "i", "name": "[memory]", "pid": 1, "tid": 1, "ts": {event}.125, '
    '"args": {"Bytes": SIGN{size}, "Addr": {decimal_address}, "Device Id": 0, "Device Type": 1}},'
)

# Per format: the text above the calls, then the lines of an alloc and of a free.
# The fields are the slot, the address in hexadecimal, and the size in decimal and in hexadecimal.
TEMPLATES = {
    "csv": ("op,id,size\n", "alloc,{slot},{size}", "free,{slot},"),
    "csv (addresses)": ("Event;Address;Bytes\n", "MALLOC;0x{address};{size}", "FREE;0x{address};"),
    "csv (sites)": ("op,id,size,site\n", "alloc,{slot},{size},main.c:{size}", "free,{slot},,"),
    "jsonl": ("", '{"op": "alloc", "id": {slot}, "size": {size}}', '{"op": "free", "id": {slot}}'),
    "rep": ("", "a {slot} {size}", "f {slot}"),
    "script": ("16\n", "alloc({slot})", "free({slot})"),
    "mtrace": ("= Start\n", "@ ./app:[0x11a0] + 0x{address} 0x{hex_size}", "@ ./app:[0x11eb] - 0x{address}"),
    "valgrind": ("", "--6710-- malloc({size}) = 0x{address}", "--6710-- free(0x{address})"),
    "ltrace": (
        "",
        "app->malloc({size})" + " " * 30 + "= 0x{address}",
        "app->free(0x{address})" + " " * 22 + "= <void>",
    ),
    "heaptrack": ("v 10400 3\nX ./app\n", "+ {hex_size} 8 {address}", "- {address}"),
}
# Logs in which calls stand among other output. They have a lower target.
CONSOLE_TEMPLATES = {
    "printf": ("", "malloc({size}) = 0x{address}", "free(0x{address})"),
    "printf (coloured, in words)": (
        "",
        "\x1b[0;32mI ({slot}) heap: alloc ptr=0x{address} size={size}\x1b[0m\r",
        "\x1b[0;32mI ({slot}) heap: free ptr=0x{address}\x1b[0m\r",
    ),
    "printf (stamps, callers and tasks)": (
        "",
        "[{event}.000250] malloc({size}) = 0x{address} caller=0x800{hex_size} task=net",
        "[{event}.000250] free(0x{address})",
    ),
    "csv behind time stamps": (
        "09:15:02.100 -> op,ptr,size\n",
        "09:15:02.107 -> malloc,0x{address},{size}",
        "09:15:02.114 -> free,0x{address},",
    ),
    "logger": ("", "alloclab,{event},alloc,0x{address},{size};\r", "alloclab,{event},free,0x{address};\r"),
    "mbed": ("", "#m:0x{address};0x8001a3-{size}", "#f:0x0;0x8001c5-0x{address}"),
    "lvgl": (
        "",
        "[Trace]\t(1.100, +2)\t lv_malloc: allocating 1{size} bytes lv_mem.c:70\n"
        "[Trace]\t(1.102, +2)\t lv_malloc: allocated at 0x{address} lv_mem.c:90",
        "[Trace]\t(1.114, +2)\t lv_free: freeing 0x{address} lv_mem.c:140",
    ),
    "nuttx": ("", "[ 0.001] mm_malloc: Allocated 0x{address}, size 1{size}", "[ 0.002] mm_free: Freeing 0x{address}"),
    "esp-idf": (
        "",
        '[0.001000000] HEAP: Allocated {size} bytes @ 0x{address} from task "net" on core 0 by: 0x400d1110',
        '[0.003000000] HEAP: Freed bytes @ 0x{address} from task "net" on core 0 by: 0x400d1150',
    ),
    "rt-thread": (
        "",
        "malloc size {size}\nallocate memory at 0x{address}, size: 9",
        "release memory 0x{address}, size: 9",
    ),
    "logalloc": ("", "4100 4101 malloc({size})=0x{address}", "4100 4101 free(0x{address})"),
    "own patterns": ("", "[{slot}] got {size} at 0x{address}", "[{slot}] gave back 0x{address}"),
    "torch-profile": ('{"traceEvents": [\n', TORCH_EVENT.replace("SIGN", ""), TORCH_EVENT.replace("SIGN", "-")),
}
OWN_PATTERNS = Reading(
    alloc_pattern=(r"got (?P<size>\d+) at (?P<address>\w+)",), free_pattern=(r"gave back (?P<address>\w+)",)
)
FIELDS = ("slot", "address", "size", "hex_size", "event", "decimal_address")


def hexadecimal(values: pl.Series) -> pl.Series:
    distinct = values.unique()
    return values.replace_strict(distinct, [f"{value:x}" for value in distinct])


def line(template: str) -> pl.Expr:
    for field in FIELDS:
        template = template.replace(f"{{{field}}}", f"\0{field}\0")
    return pl.concat_str(pl.col(part) if part in FIELDS else pl.lit(part) for part in template.split("\0"))


def write_inputs(folder: Path, events: int) -> Iterator[tuple[str, Path]]:
    path = folder / "input"
    prepare(Generator.model_validate({"allocs": events // 2, "lifetimes": {"mean": 20_000}}), path)
    history = pl.read_parquet(path)
    addresses = history["slot"].cast(pl.Int64) * 2**18 + 0x55BF2D8A0000  # so that no two blocks overlap
    history = history.with_columns(address=hexadecimal(addresses), hex_size=hexadecimal(history["size"]))
    history = history.with_row_index("event").with_columns(decimal_address=addresses)

    history.select(pl.col("op").replace_strict(dict(enumerate(OP_NAMES))), "size", id=addresses).write_parquet(path)
    yield "parquet", path
    for name, (opening, alloc, free) in (TEMPLATES | CONSOLE_TEMPLATES).items():
        lines = history.select(pl.when(pl.col("op") == FREE).then(line(free)).otherwise(line(alloc)).str.join("\n"))
        path.write_text(f"{opening}{lines.item()}\n" + "{}]}" * (name == "torch-profile"))
        yield name, path
    timed = history.with_columns(time=np.arange(len(history))).with_columns(upper=pl.col("time").shift(-1).over("slot"))
    timed.filter(pl.col("op") == ALLOC).select("upper", "size", id="slot", lower="time").write_csv(path)
    yield "lifetimes", path


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for name, path in write_inputs(Path(folder), EVENTS):
            seconds, reading = [], OWN_PATTERNS if name == "own patterns" else None
            for _ in range(REPEATS):
                start = time.perf_counter()
                summary = prepare(path, Path(folder, "prepared.parquet"), None, reading)
                seconds.append(time.perf_counter() - start)
                if summary.events != EVENTS or any(found.kind not in NOTE_KINDS for found in summary.problems):
                    raise RuntimeError(f"{name} was misread: {summary.events} events, {summary.problems}")
            yield Figure(name, EVENTS / min(seconds) / 1e6, "million/s", at_least=1 if name in CONSOLE_TEMPLATES else 2)
