"""Every query in docs/sql.md, against rows whose answers were worked by hand."""

import re

import pytest

from reports.samples import CPU, Sample
from support import ROOT

SECTIONS = dict(part.split("\n", 1) for part in (ROOT / "docs/sql.md").read_text().split("\n## ")[1:])
MIB = 1 << 20
BY_HEAP = "No other comes within 10% of its heap: {} needs {} more."
# For each heading and each of its queries: the first columns of every row.
ANSWERS = {
    "Which allocator, and how large a heap": [
        [
            ("big", "tlsf", None, 2_000_100, 2_000_100, "fixed_partition", BY_HEAP.format("fixed_partition", "150.0%")),
            ("small", "fixed_partition", None, 1_100_100, 1_100_100, "tlsf", BY_HEAP.format("tlsf", "100.0%")),
        ],
        [("both", "tlsf", None, 2_200_100, 2_200_100, None)],
    ],
    "The fastest allocator within a budget": [[("big", CPU, "tlsf"), ("small", CPU, "fixed_partition")]],
    # fixed_partition had other settings on each trace, so 5,000,100 would not serve `small` with those of `big`.
    "One heap for every trace": [[("tlsf", 2_200_100)]],
    "The settings of a run": [
        [
            ("big", "fixed_partition", '{"partition_size": 4096}'),
            ("small", "fixed_partition", '{"partition_size": 16}'),
        ]
    ],
    "The system's allocators": [[("big", "glibc", None, 3 * MIB)]],
    "Why requests failed": [[("big", "slab", 250, 77, 96, 4000, "fragmented")]],
    "Where the bytes go in the smallest heap": [
        [
            ("small", "tlsf", 1_000_000, 5000, 195_000, 0, 100),
            ("small", "fixed_partition", 1_000_000, 5000, 95_000, 0, 100),
            ("big", "tlsf", 1_000_000, 5000, 995_000, 0, 100),
            ("big", "fixed_partition", 1_000_000, 5000, 3_995_000, 0, 100),
            ("big", "slab", 1_000_000, 5000, 495_000, 0, 100),
        ]
    ],
    "The worst call": [
        [
            ("big", "fixed_partition", 40),
            ("big", "glibc", 120),
            ("big", "tlsf", 200),
            ("small", "fixed_partition", 40),
            ("small", "tlsf", 200),
        ]
    ],
    "Generalized fragmentation at your own T": [
        [
            ("big", "non-moving", "tlsf", pytest.approx((1e6 * 50_000 + 4 * MIB * 40) / (4 * MIB * 50_040))),
            ("big", "non-moving", "fixed_partition"),
            ("small", "non-moving", "fixed_partition"),
            ("small", "non-moving", "tlsf"),
        ],
        [
            # T* = ((M0 − 4,000,000)·40 − (M0 − 1,000,000)·2) / 3,000,000, with M0 = 4 MiB.
            ("big", "non-moving", "fixed_partition", 0, pytest.approx(1_383_552 / 3e6)),
            ("big", "non-moving", "tlsf"),
            ("small", "non-moving", "fixed_partition", 0, None),
        ],
    ],
    "A kernel's own counters": [[("big", "slab", "splits", None, 4321), ("big", "slab", "slabs", 32, 9)]],
    "What was wrong with the inputs": [[("traces/big.csv", "warning", "double_free", 3)]],
    "The published claims": [[("Holes are half the blocks.", "about 0.5"), ("It is ten times slower.",)]],
}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    sample = Sample()
    for name in ("tlsf", "fixed_partition", "slab"):
        sample.allocator(name)
    sample.allocator("glibc", "system", "system")
    for trace, tlsf, safe, pool, size in (
        ("small", 1_200_000, 2_200_000, 1_100_000, 16),
        ("big", 2_000_000, 2_000_000, 5_000_000, 4096),
    ):
        sample.trace(trace)
        sample.add("program_traces", program="both", trace=trace)
        sample.sized(trace, "tlsf", tlsf, 20.0, safe_arena_bytes=safe, settings='{"header": 8}')
        sample.sized(trace, "fixed_partition", pool, 1.0, 10.0, settings=f'{{"partition_size": {size}}}')
    sample.refusing("big", "slab", 1_500_000, 0.5, held=1000)
    sample.timed("big", "glibc", 4.0, 30.0, peak_resident_bytes=3 * MIB)
    sample.add("program_heaps", program="both", allocator="tlsf", status="ok", heap_bytes=2_200_100)
    sample.add("problems", file="traces/big.csv", severity="warning", kind="double_free", count=3)
    sample.studies()
    with sample.opened(tmp_path_factory.mktemp("sql")) as opened:
        yield opened


def answers(database, heading):
    return [database.execute(sql).fetchall() for sql in re.findall(r"```sql\n(.*?)```", SECTIONS[heading], re.DOTALL)]


@pytest.mark.parametrize("heading", [heading for heading in SECTIONS if heading != "What is in the file"])
def test_a_documented_query_gives_the_right_values(database, heading):
    for rows, expected in zip(answers(database, heading), ANSWERS[heading], strict=True):
        assert [row[: len(start)] for row, start in zip(rows, expected, strict=True)] == expected


def test_the_file_describes_itself(database):
    objects, columns = map(dict, answers(database, "What is in the file"))
    assert all(objects.values()) and all(columns.values())
    assert {"runs", "recommendations"} <= objects.keys()
    assert "control" in columns["safe_heap_bytes"]
