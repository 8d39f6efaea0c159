"""The normaliser and the profile, against a plain-Python model."""

import random
from collections import Counter
from itertools import accumulate

import pytest

from alloclab.traces import limits


def random_calls(seed, count, keys):
    rng = random.Random(seed)
    pool = [rng.choice([rng.randrange(2**64), rng.randrange(2**30) << 32, index]) for index in range(keys)]
    sizes = [0, 1, 16, 16, 24, 100, 4096, 2**20, 2**20 + 61, 2**33]
    for _ in range(count):
        op, key = rng.choices(["alloc", "free", "realloc"], [5, 4, 2])[0], rng.choice(pool)
        size = rng.choice(sizes) if rng.random() < 0.5 else rng.randrange(2**22)
        yield op, key, size, rng.choice([key, rng.choice(pool)]), rng.choice([0, 0, 0, 64, 4096])


def as_csv(calls):
    rows = (f"free,{key},,," if op == "free" else f"{op},{key},{size},{new if op == 'realloc' else ''},{align}"
            for op, key, size, new, align in calls)  # fmt: skip
    return "op,id,size,new_id,align\n" + "\n".join(rows) + "\n"


def model(calls):
    live, spare, rows, flaws = {}, [], [], {}

    def free(key):
        slot, size, _ = live.pop(key)
        spare.append(slot)
        rows.append(("free", slot, size, 0))

    for line, (op, key, size, new_key, align) in enumerate(calls, 2):
        if op == "free":
            free(key) if key in live else flaws.setdefault("bad_free", []).append(line)
            continue
        if op == "realloc" and key not in live:
            flaws.setdefault("unknown_realloc", []).append(line)
            op, key = "alloc", new_key
        target = key if op == "alloc" else new_key
        if target in live and (op == "alloc" or target != key):
            flaws.setdefault("live_id", []).append(line)
            free(target)
        slot, _, born = live.pop(key) if op == "realloc" else (spare.pop() if spare else len(live), 0, line)
        live[target] = slot, size, born
        rows.append((op, slot, size, align))
    flaws["live_at_end"] = sorted(born for _, _, born in live.values())
    return rows, flaws


@pytest.mark.parametrize(("count", "keys"), [(300, 5), (3000, 100), (60_000, 40_000)])
def test_imperfect_calls_are_mended_as_the_model_does(load, count, keys):
    calls = list(random_calls(count, count, keys))
    rows, flaws = model(calls)
    trace = load(as_csv(calls))
    assert trace.rows == rows
    for kind in ("unknown_realloc", "live_id", "live_at_end"):
        assert trace.problems[kind] == (len(flaws[kind]), f"line {flaws[kind][0]}")
    assert trace.problems["unknown_free"][0] + trace.problems["double_free"][0] == len(flaws["bad_free"])


def test_summary_and_profile_match_a_count_by_hand(load, small_batches):
    trace = load(as_csv(random_calls(7, 3000, 400)))
    held, born, changes, lifetimes = {}, {}, [], []
    for event, (op, slot, size, _) in enumerate(trace.rows):
        changes.append((0 if op == "free" else size) - held.pop(slot, 0))
        if op == "free":
            lifetimes.append(event - born[slot])
        else:
            held[slot] = size
            born[slot] = event if op == "alloc" else born[slot]
    live = list(accumulate(changes))
    blocks = list(accumulate({"alloc": 1, "free": -1, "realloc": 0}[op] for op, *_ in trace.rows))
    requests = [size for op, size in trace.history if op != "free"]
    ops, summary = Counter(op for op, _ in trace.history), trace.summary

    assert (summary.allocs, summary.frees, summary.reallocs) == (ops["alloc"], ops["free"], ops["realloc"])
    assert (summary.peak_live_bytes, summary.peak_event) == (max(live), live.index(max(live)))
    assert summary.peak_live_blocks == max(blocks)
    assert summary.slots == max(slot for _, slot, _, _ in trace.rows) + 1
    assert (summary.total_bytes, summary.min_size, summary.max_size) == (sum(requests), min(requests), max(requests))
    assert (summary.leaked_blocks, summary.leaked_bytes, summary.max_align) == (len(held), sum(held.values()), 4096)
    assert summary.aligned_reallocs == sum(op == "realloc" and align > 0 for op, _, _, align in trace.rows)

    for bucket in summary.sizes:
        inside = [size for size in requests if bucket["low"] <= size <= bucket["high"]]
        assert (bucket["requests"], bucket["bytes"]) == (len(inside), sum(inside))
    for bucket in summary.lifetimes:
        assert bucket["blocks"] == sum(bucket["low"] <= lifetime <= bucket["high"] for lifetime in lifetimes)
    assert sum(bucket["requests"] for bucket in summary.sizes) == len(requests)
    assert sum(bucket["blocks"] for bucket in summary.lifetimes) == len(lifetimes)
    commonest = sorted(Counter(requests).items(), key=lambda item: (-item[1], item[0]))[:20]
    assert [(entry["size"], entry["requests"]) for entry in summary.common_sizes] == commonest
    assert 128 <= len(summary.live) <= 256
    assert all((p["live_bytes"], p["live_blocks"]) == (live[p["event"]], blocks[p["event"]]) for p in summary.live)
    assert {summary.peak_event, len(live) - 1} <= {point["event"] for point in summary.live}


def test_batching_does_not_show_in_the_summary(load, request):
    text = as_csv(random_calls(3, 1500, 200))
    whole = load(text).summary
    request.getfixturevalue("small_batches")
    assert load(text).summary == whole
    assert load(text.replace(",4096\n", ",2048\n", 1)).summary.digest != whole.digest


def test_each_flaw_is_named_with_its_first_place(load):
    trace = load("op,id,size\nalloc,0,10\nfree,9,\nfree,0,8\nfree,0,\nfree,0,\nalloc,1,5\n")
    assert trace.history == [("alloc", 10), ("free", 10), ("alloc", 5)]
    assert trace.problems == {
        "unknown_free": (1, "line 3"),
        "free_size": (1, "line 4"),
        "double_free": (2, "line 5"),
        "live_at_end": (1, "line 7"),
    }


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("alloc,2,-5,", "size '-5' is negative"),
        (f"alloc,2,{2**40 + 1},", "beyond the limit of 1 TiB"),
        (f"alloc,2,{10**30},", "beyond the limit of 1 TiB"),
        ("alloc,2,8,48", "alignment 48 is not a power of two"),
        (f"alloc,2,8,{2**31}", "beyond the limit of 1 GiB"),
    ],
)
@pytest.mark.parametrize("ending", ["\n", ""])
def test_impossible_requests_are_refused(refusal, row, cause, ending):
    message = refusal(f"op,id,size,align\nalloc,1,8,\n{row}{ending}")
    assert "input, line 3: " in message
    assert cause in message


@pytest.mark.parametrize("limit", ["MAX_EVENTS", "MAX_LIVE_BLOCKS", "MAX_TOTAL_BYTES"])
def test_limits_on_a_whole_trace(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    assert "limit" in refusal("op,id,size\nalloc,1,8\nalloc,2,8\nalloc,3,8\n")
