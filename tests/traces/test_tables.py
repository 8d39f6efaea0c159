"""Tables as people save them give the clean file's events, or a message that names the cause."""

import datetime
import decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

HISTORY = [("alloc", 100), ("realloc", 5000), ("free", 5000)]


@pytest.mark.parametrize(
    "text",
    [
        "size\tOP\tId\n100\tAlloc\t1\n5000\tRealloc\t1\n\tFree\t1\n",
        "sep=;\nHeap log: op, id and size\n;;\nCall;Pointer;Size (bytes)\n"
        'malloc();0X1F0;100\n;;\nrealloc;0x01f0;5.000\nfree;496;"-"\n',
        '"op", "id", "size"\n "new" , "a,b" , 100 \n"resize","a,b","5,000"\n"delete","a,b",N/A\n',
        "op,id,size,new_id\nalloc,1,100.0,\nrealloc,1,5e3,2.0\nfree,2,,\n",
        "op,id,size\nalloc,200014A0,0x64\nrealloc,200014a0,5\u202f000\nfree,200014A0,-5000\n",
        "op,id,size\nalloc,-1,100 B\nrealloc,-1,5'000 bytes\nfree,-1\nTotal,,5100\nExported by the heap viewer\n",
        "| op | id | size |\n|:--|---|---|\n| alloc | #1 | 100 |\n| realloc | #1 | 5000 |\n| free | #1 | |\n",
        "# op id size\nalloc   1    100\n# grows\nrealloc 1   5000  # here\nfree    1\n",
        ",op,id,size\n0,alloc,0,100,\n,op,id,size\n1,realloc,0,5000,\n2,free,0,,\n",
        "ID,Type,Event,Address,Bytes\n1,char,alloc,0x500,100\n2,char,realloc,0x500,5000\n3,char,free,0x500,\n",
        "op,ptr,old_ptr,size\nmalloc,0x500,,100\nrealloc,0x900,0x500,5000\nfree,0x900,,\n",
        "func,ptr,size,result\nrealloc,NULL,100,0x500\nrealloc,0x500,5000,0x900\nrealloc,0x900,0,(nil)\n",
        "op,id,size,result\nalloc,0,100,ok\nrealloc,0,5000,ok\nfree,0,,ok\n",
        "op,id,size,new_id\nalloc,1,100,NULL\nrealloc,1,5000,NULL\nfree,1,NULL,NULL\n",
        "id,op,size\n#a,alloc,100\n# b,alloc,7\n#a,realloc,5000\n#a,free,\n",
        "op,id,nmemb,size\ncalloc,1,4,25\nrealloc,1,,5000\nfree,1,,\n",
        "op,id,size\n\x1b[32malloc\x1b[0m,0x0,100\nrealloc,0x0,5000\nfree,0x1,\nfree,0x0,\n",
        'op,id,size,note\nalloc,é,100,5" disk\nrealloc,é,5 000,\nfree,é,,5" disk\n'.encode("cp1252"),
    ],
)
def test_spellings_of_one_history(load, text):
    assert load(text).history == HISTORY


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("op,id,size\nalloc,1,100\nalloc,2,1.500\n", "line 3: size '1.500' could have a decimal or a thousands mark"),
        ("op;id;size\nalloc;1;5.000\n", "line 2: size '5.000' could have a decimal"),
        ("op;id;size\nalloc;1;5\nalloc;2;1,5\n", "line 3: size '1,5' is not a whole number"),
        ("op,id,size\nalloc,1,4KB\n", "could be decimal or binary"),
        ("op,id,size\nalloc,1,1f40\n", "hexadecimal after 0x"),
        ("op,id,size\nalloc,1,5,000\n", "line 2: 4 cells where 3 are expected"),
        ("op,id,size,note\nalloc,1,8,\nalloc,2,5,000\n", "line 3: the size 5,000 is split"),
        ("id;lower;upper;size\nb;1;1,500;8\n", "line 2: upper '1,500' could have a decimal"),
        ("op,id,size,note\nalloc,1,8,\nalloc,2,5,120,\n", "line 3: the size 5,120 is split"),
        ("op,id,size\nalloc,1,8,more\n", "line 2: 4 cells where 3 are expected"),
        ("op,id,size\nalloc,1.40737E+14,8\n", "has lost digits"),
        ("op,id,size\nalloc,1,\n", "line 2: a value for size is missing"),
        ("op,id,size\nalloc,1,8\nfree,,\n", "line 3: a value for id is missing"),
        ("op,id,size\n\nmmap,1,8\n", "line 3: unknown op 'mmap'"),
        ("op,id,size\n0,1,8\n", "is a number, which could stand for any call"),
        ("op,id,size\nalloc,1,8\nfree; 1;\n", "line 3: unknown op"),
        ("op,id,size (KB)\nalloc,1,8\n", "line 1: there is no 'size' column"),
        ("op,id,bytes,length\nalloc,1,8,2\n", "could each be the size"),
        ("op,id,size,size\nalloc,1,8,2\n", "two columns are named 'size'"),
        ("alloc,1,8\nop,id,size\nfree,1,\n", "line 1: 'alloc,1,8' is a call above the header"),
        ('op,id,size,note\nalloc,1,8,"oops\nfree,1,,\n', "line 2: a quotation mark"),
        ('op,id,size,note\nalloc,1,8,"a\nfree,1,,"b"\n', "line 2: a quotation mark"),
        ("op id size align time_ns\nalloc 1 8 64\n", "blanks do not show which"),
        ("id,lower,upper,size\nb,5,3,8\n", "line 2: the buffer ends at 3, before it starts at 5"),
        ("id,lower,upper,size\nb,0,3,8\nTotal,0,3,9\n", "line 3: this row could be a total or a buffer"),
    ],
)
def test_ambiguous_tables_are_refused(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        (["1.234.567", "5.000"], [1234567, 5000]),
        (["5000,000", "5,000"], [5000, 5]),
        (["5000.000", "5.000"], [5000, 5]),
        (["1.234,00", "12,34,567", "7,0"], [1234, 1234567, 7]),
        (["4 KiB", "1,5 MiB", "+7", "1_000", "0x1B"], [4096, 1572864, 7, 1000, 27]),
    ],
)
def test_other_cells_settle_what_a_mark_means(load, cells, sizes):
    text = "op;id;size\n" + "".join(f"alloc;{row};{cell}\n" for row, cell in enumerate(cells))
    assert [size for _, size in load(text).history] == sizes


def test_null_addresses_are_failed_calls(load):
    trace = load(
        f"op,id,size,new_id\nalloc,0x0,{2**63},\nalloc,0x1000,8,\nrealloc,0x1000,99,0x0\nfree,NULL,,\nfree,0x1000,,\n"
    )
    assert trace.history == [("alloc", 8), ("free", 8)]
    assert trace.problems == {"failed_call": (2, "line 2"), "null_free": (1, "line 5")}


def test_times_threads_and_unused_columns(load):
    trace = load(
        "op,id,size,time_us,thread,aling\nalloc,1,8,1.5,main,\nalloc,2,8,9,7,\nfree,2,,4,7,\nfree,1,,5,main,\n"
    )
    assert (trace.summary.duration_ns, trace.summary.threads) == (7500, 2)
    assert trace.problems == {"ignored_column": (1, "line 1"), "time_order": (1, "line 4")}


def test_lifetimes_free_first_and_leave_out_totals(load):
    trace = load("id,lower,upper,size,alignment\nb,3,9,20,64\nsum,0,3,10,\nidle,4,4,70,\nTotal,7,16,100,\n")
    assert trace.rows == [("alloc", 0, 10, 0), ("free", 0, 10, 0), ("alloc", 0, 20, 64), ("free", 0, 20, 0)]
    assert trace.problems == {"empty_lifetime": (1, "line 4"), "skipped_line": (1, "line 5")}


@pytest.mark.parametrize(
    "columns",
    [
        {"op": pa.array(["ALLOC", "REALLOC", "FREE"]).dictionary_encode()},
        {"id": pa.array([2**64 - 1] * 3, pa.uint64())},
        {"id": [b"\xff\x00"] * 3},
        {"id": pa.array(["x"] * 3, pa.large_string())},
        {"id": [1, 1, 2], "new_id": [float("nan"), 2.0, None]},
        {"size": [100.0, 5000.0, float("nan")]},
        {"size": [decimal.Decimal("100.000"), decimal.Decimal("5000.000"), None]},
        {"size": ["100", "0x1388", ""], "align": pa.nulls(3), "stack": [[1], [], None]},
        {"time_ns": [datetime.datetime(2025, 1, day) for day in (1, 2, 3)], "thread": ["a", "b", None]},
    ],
)
def test_parquet_column_types(load, tmp_path, columns):
    clean = {"op": ["alloc", "realloc", "free"], "id": [1, 1, 1], "size": [100, 5000, None]}
    pq.write_table(pa.table(clean | columns), tmp_path / "t", row_group_size=2)
    assert load(tmp_path / "t").history == HISTORY


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"size": [8, -8]}, "row 2: size '-8' is negative"),
        ({"size": [8, 1.125]}, "row 2: size '1.125' is not a whole number"),
        ({"size": [True, True]}, "row 1: size 'true' is not a number"),
        ({"id": [1.0, 2.0**60]}, "row 2: id"),
        ({"id": [[1], [2]]}, "should hold integers or text"),
    ],
)
def test_parquet_values_that_are_no_integers(refusal, tmp_path, columns, cause):
    pq.write_table(pa.table({"op": ["alloc"] * 2, "id": [1, 2], "size": [8, 8]} | columns), tmp_path / "t")
    assert cause in refusal(tmp_path / "t")
