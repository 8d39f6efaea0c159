"""What people call the columns and the calls of a trace. Letter case, spaces and punctuation never matter."""

import re
import unicodedata
from functools import lru_cache

from alloclab.traces.events import FAILED_ALLOC
from alloclab.traces.prepared import ALLOC, FREE, REALLOC
from alloclab.traces.source import quoted

ADDRESS_NAMES = "address addr ptr pointer memoryaddress blockaddress addresshex ptrhex"
NEEDED_ROLES = {"op", "id", "size", "lower", "upper"}  # three of these make a trace
HEAP_ROLES = ("heap", "device", "process")
LABEL_ROLES = ("thread", "task", "site", "caller")  # these change no size
TIME_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}

# The native name of each column, then its other names.
COLUMNS = {
    "op": "op operation event eventtype eventname type optype call function func fn action kind method api cmd command",
    "id": f"id key handle block blockid object objectid objid allocid allocationid buffer bufferid {ADDRESS_NAMES}",
    "size": "size bytes nbytes numbytes sizebytes sizeinbytes sizeb bytesize length len sz "
    "requested requestedsize requestsize reqsize requestedbytes bytesrequested allocsize allocationsize blocksize",
    "new_size": "newsize",
    "new_id": "newid newkey newhandle newaddress newaddr newptr newpointer",
    "result": "result ret retval returned returnvalue",  # a new_id if it holds addresses, and otherwise a status
    "old_id": "oldid oldkey oldhandle oldaddress oldaddr oldptr oldpointer prevptr previousaddress",
    "logged_address": "loggedaddress",
    "count": "nmemb nelem nelems nitems",
    "align": "align alignment alignbytes alignmentbytes",
    "thread": "thread threadid tid",
    "task": "task taskname taskid threadname",
    "site": "site callsite siteid location",
    "caller": "caller calleraddress returnaddress lr",
    "heap": "heap heapid heapname",
    "device": "device deviceid",
    "process": "process processid pid",
    "lower": "lower start starttime begin birth alloctime",
    "upper": "upper end endtime stop death freetime",
    "time_ticks": "timeticks tick ticks tickcount",
    **{f"time_{unit}": f"time{unit} timestamp{unit} ts{unit} t{unit}" for unit in TIME_UNITS},
}
CALLS = {
    ALLOC: "alloc allocate allocated allocation malloc calloc new newarray operatornew memalign posixmemalign "
    "alignedalloc valloc pvalloc strdup kmalloc kzalloc pvportmalloc "
    "pvportcalloc tracemalloc kcalloc lvmalloc lvmemalloc heapcapsmalloc heapcapscalloc a m +",
    FREE: "free freed dealloc deallocate deallocated deallocation delete deletearray operatordelete release "
    "cfree kfree vportfree tracefree lvfree lvmemfree heapcapsfree f d -",
    REALLOC: "realloc reallocate reallocated reallocation reallocarray resize krealloc "
    "lvrealloc lvmemrealloc heapcapsrealloc r",
    FAILED_ALLOC: "allocatefailure allocationfailure allocfailure allocfailed mallocfailed failedalloc",
}

_ROLES = {name: role for role, names in COLUMNS.items() for name in names.split()}
_OPS = {name: op for op, names in CALLS.items() for name in names.split()}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().replace("μ", "u"))


def role_of(column: str) -> str | None:
    return _ROLES.get(plain(column))


def op_of(call: str) -> int | None:
    return _OPS.get(plain(call) or call.strip())


def begins_a_call(text: str) -> bool:
    return any(name.startswith(plain(text)) for name in _OPS)


def is_lifetime_table(columns: list[str]) -> bool:
    roles = set(map(role_of, columns))
    # A column such as `type` may describe the buffers, but the native names leave no doubt.
    names = set(map(plain, columns))
    return {"lower", "upper"} <= roles and "op" not in names and ("op" not in roles or {"lower", "upper"} <= names)


def missing_column(columns: list[str]) -> str | None:
    """Why these names are not the header of a trace; None if they are."""
    roles = set(map(role_of, columns))
    if {"new_id", "old_id"} <= roles:
        roles.add("id")
    lifetimes = is_lifetime_table(columns) or ("op" not in roles and roles & {"lower", "upper"})
    for role in ("lower", "upper", "size") if lifetimes else ("op", "id", "size"):
        if role not in roles:
            found = ", ".join(repr(column[:30]) for column in columns[:12])
            unit = " (in bytes)" if role == "size" else ""
            return f"there is no {role!r} column among {found}; give that name to the column that holds it{unit}"
    return None


def unknown_call(call: str) -> str:
    if call.strip().isdigit():
        return f"op {call!r} is a number, which could stand for any call; write alloc, free or realloc"
    return f"unknown op {quoted(call)}; write alloc, free or realloc, or remove the row"
