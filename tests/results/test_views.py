import random

import duckdb
import pytest

from alloclab.results.schema import create_schema


@pytest.fixture(scope="module")
def empty_database():
    with duckdb.connect() as database:
        create_schema(database)
        yield database


@pytest.fixture
def database(empty_database):
    empty_database.begin()
    yield empty_database
    empty_database.rollback()


def insert(database, table, **row):
    database.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values()))


def add_run(database, name, heap=1000, ns=10, p99=100, league="non-moving", worst_case="O(1)", trace="t", **other):
    if not database.execute("FROM allocators WHERE allocator = ?", [name]).fetchall():
        insert(database, "allocators", allocator=name, league=league, worst_case=worst_case)
    usual = {"status": "ok", "failed_allocs": 0, "ns_per_event_spread": 0.5, "p99_spread_ns": 10, "cpu_model": "A"}
    figures = {"min_arena_bytes": heap, "min_arena_control_bytes": 0, "ns_per_event": ns, "p99_ns": p99}
    insert(database, "runs", trace=trace, allocator=name, **{"events": 100} | figures | usual | other)


def add_saturated(database, name, lost, t_ns, unserved=0, control=0, **run):
    add_run(database, name, **run)
    figures = {"arena_bytes": 1000, "lost_bytes": lost, "t_ns": t_ns, "unserved": unserved, "control_bytes": control}
    insert(database, "saturated", trace="t", allocator=name, status="ok", cpu_model="A", **figures)


def add_emulated(database, name, heap, mean, worst, code=1000, **other):
    counts = {"instructions_per_event": mean, "alloc_max_instructions": worst, "free_max_instructions": 10}
    add_run(database, name, heap, **counts, code_bytes=code, emulation_status="ok", **other)


def recommendation(database, where="league = 'non-moving'", view="recommendations"):
    (row,) = database.sql(f"FROM {view} WHERE {where}").to_arrow_table().to_pylist()
    return row


def test_winners_ties_and_the_pareto_front(database):
    add_run(database, "tiny", heap=1000, ns=50, p99=500)
    add_run(database, "tiny_twin", heap=1004, ns=50.4, p99=505)
    add_run(database, "balanced", heap=1090, ns=12, p99=40)
    add_run(database, "quick", heap=2000, ns=5, p99=100)
    add_run(database, "quick_but_larger", heap=2100, ns=5.3, p99=100)
    add_run(database, "never_fits", heap=None, ns=13, p99=45)
    add_run(database, "slow_and_noisy", heap=3000, ns=400, p99=900, ns_per_event_spread=600, p99_spread_ns=900)
    row = recommendation(database)
    assert (row["recommended"], row["recommended_heap_bytes"]) == ("balanced", 1090)
    assert (row["smallest"], row["smallest_ties"]) == ("tiny", ["tiny", "tiny_twin"])
    assert (row["fastest"], row["fastest_ties"]) == ("quick", ["quick", "quick_but_larger"])
    assert (row["most_predictable"], row["most_predictable_ties"]) == ("balanced", ["balanced", "never_fits"])
    assert row["pareto_front"] == ["tiny", "tiny_twin", "balanced", "quick"]


@pytest.mark.parametrize(
    ("rival", "winner", "reason"),
    [
        ({"ns": 5}, "usual", "and rival needs 5.0% more memory."),
        ({"ns": 4}, "rival", "usual takes 3.0 times as long."),
        ({"ns": 8, "steps_per_event": 4}, "rival", "usual takes 1.5 times as long."),
        ({"ns": 8, "steps_per_event": 5}, "usual", "and rival needs 5.0% more memory."),
        ({"ns": 8, "steps_per_event": 4, "worst_case": "O(n)"}, "usual", "is O(log n) where that of rival is O(n)."),
        ({"ns": 6, "steps_per_event": 4, "worst_case": "O(n)"}, "rival", "usual takes 2.0 times as long."),
        ({"heap": 950, "worst_case": None}, "usual", "where that of rival is not known."),
        ({"heap": 900, "ns": 500, "worst_case": "O(n)"}, "rival", "of its heap: usual needs 11.1% more."),
        ({"heap": 1000, "steps_per_event": 9}, "rival", "and usual takes more steps."),
        ({"heap": 1000, "steps_per_event": 10}, "rival", "only the order of their names parts it from usual."),
        ({"heap": 500, "ns": None}, "usual", "It is the only one whose speed could be measured."),
    ],
)
def test_the_recommendation_its_reason_and_its_runner_up(database, rival, winner, reason):
    add_run(database, "usual", heap=1000, ns=12, steps_per_event=10, worst_case="O(log n)")
    add_run(database, "rival", **{"heap": 1050} | rival)
    row = recommendation(database)
    assert (row["recommended"], {winner, row["runner_up"]}) == (winner, {"usual", "rival"})
    assert row["reason"].endswith(reason)


def test_times_that_wander_by_a_third_leave_the_recommendation_alone(database):
    field = [
        ("list", 1000, 24, 12, "O(n)"),
        ("tree", 1001, 45, 20, "O(log n)"),
        ("lazy", 1010, 9, 1.5, "O(n)"),
        ("bins", 1020, 11, 0.6, "O(1)"),
        ("pages", 1060, 8, 1, "O(1)"),
    ]
    draw = random.Random(1)
    for retiming in range(20):
        for name, heap, ns, steps, bound in field:
            noisy = ns * draw.uniform(0.85, 1.3)
            add_run(database, name, heap, noisy, worst_case=bound, trace=str(retiming), steps_per_event=steps)
    assert database.sql("SELECT DISTINCT recommended, runner_up FROM recommendations").fetchall() == [("bins", "pages")]


@pytest.mark.parametrize(
    ("ratio", "earlier", "winner", "code", "close"),
    [
        (2.9, None, "tight", "less_memory", "quick"),
        (3.1, None, "quick", "faster", "tight"),
        (3.1, "tight", "tight", "kept", "quick"),
        (2.9, "quick", "quick", "kept", "tight"),
        (3.1, "quick", "quick", "faster", "tight"),
        (4.0, "tight", "quick", "faster", None),
        (2.2, "quick", "tight", "less_memory", None),
        (3.1, "large", "quick", "faster", "tight"),
    ],
)
def test_stored_advice_changes_only_on_clear_evidence(database, ratio, earlier, winner, code, close):
    add_run(database, "tight", heap=1000, ns=10 * ratio)
    add_run(database, "quick", heap=1050, ns=10)
    add_run(database, "large", heap=2000, ns=1)
    place = {"kind": "trace", "subject": "t", "league": "non-moving", "measured_on": "A"}
    insert(database, "held_recommendations", **place, allocator=earlier)
    row = recommendation(database)
    assert (row["recommended"], row["reason_code"], row["close_rival"]) == (winner, code, close)
    assert row["reason"].startswith("It was recommended before") == (code == "kept")


def test_resident_memory_stands_for_a_system_allocators_heap(database):
    add_run(database, "thrifty", heap=None, ns=14, league="system", peak_resident_bytes=4000)
    add_run(database, "quick", heap=None, ns=4, league="system", peak_resident_bytes=6000)
    row = recommendation(database, "league = 'system'")
    assert (row["recommended"], row["advised_heap_bytes"], row["fastest"]) == ("thrifty", None, "quick")
    assert row["reason"] == "No other comes within 10% of its resident size: quick needs 50.0% more."


def test_with_threads_a_system_allocators_advice_rests_on_their_time(database):
    add_run(database, "locking", heap=None, ns=4, league="system", peak_resident_bytes=4000, threaded_ns_per_event=90)
    add_run(database, "scaling", heap=None, ns=14, league="system", peak_resident_bytes=4100, threaded_ns_per_event=9)
    row = recommendation(database, "league = 'system'")
    assert (row["recommended"], row["reason_code"], row["recommended_ns_per_event"]) == ("scaling", "faster", 9)


def test_the_advised_heap_is_the_safe_one_with_its_control_bytes(database):
    safe = {"min_arena_control_bytes": 100, "safe_arena_bytes": 1040, "safe_heap_bytes": 1150}
    add_run(database, "bumpy", heap=1000, ns_disturbed=True, **safe)
    add_run(database, "bumpier", heap=900, safe_arena_bytes=2000, safe_heap_bytes=2000)
    row = recommendation(database)
    assert (row["recommended"], row["advised_heap_bytes"], row["advised_arena_bytes"]) == ("bumpy", 1150, 1040)
    assert (row["recommended_heap_bytes"], row["recommended_arena_bytes"], row["smallest"]) == (1100, 1000, "bumpier")
    assert row["ns_disturbed"]


def test_a_figure_that_is_missing_or_not_comparable_costs_only_its_own_rank(database):
    add_run(database, "plain", heap=2000)
    add_run(database, "long_scan", heap=1000, ns=None, p99=None, timing_status="over_budget")
    add_run(database, "other_word", heap=10, ns=1, p99=1, unranked_reason="it was built for 8-byte words")
    ranks = database.sql("SELECT allocator, heap_rank, speed_rank FROM standings ORDER BY allocator").fetchall()
    assert ranks == [("long_scan", 1, None), ("other_word", None, 1), ("plain", 2, 2)]
    assert recommendation(database)["recommended"] == "plain"


@pytest.mark.parametrize(
    ("limits", "winner"),
    [
        ({}, "bins"),
        ({"limit_flash_bytes": 999}, "list"),
        ({"limit_worst_call": 100}, "halves"),
        ({"limit_worst_call": 100, "limit_heap_bytes": 1999}, None),
    ],
)
def test_an_emulated_target_is_ranked_by_instructions_within_its_limits(database, limits, winner):
    insert(database, "traces", trace="t", processor="cortex-m4", **limits)
    add_emulated(database, "bins", 1050, mean=90, worst=180, ns=900)
    add_emulated(database, "list", 1000, mean=50, worst=2000, code=400, worst_case="O(n)", ns=None, cpu_model="B")
    add_emulated(database, "halves", 2000, mean=55, worst=100, ns=1)
    add_run(database, "faults", heap=10, emulation_status="crashed")
    row = recommendation(database)
    assert (row["recommended"], row["fastest"], row["most_predictable"]) == (winner, "list", "halves")
    assert (row["measured_on"], row["by_instructions"]) == ("cortex-m4", True)
    assert (row["reason"] == "No allocator keeps within the stated limits.") == (winner is None)


def test_a_program_gets_one_allocator_by_its_own_build_and_heap(database):
    for trace, events, ns in (("boot", 100, 40), ("busy", 300, 20)):
        insert(database, "program_traces", program="p", trace=trace)
        add_run(database, "general", heap=1000, ns=ns, trace=trace, events=events)
        add_run(database, "pool", heap=500, trace=trace)
        add_run(database, "fragile", heap=500, trace=trace, status="crashed" if trace == "busy" else "ok")
    for name, heap in (("general", 1100), ("pool", 5500), ("fragile", 500)):
        insert(database, "program_heaps", program="p", allocator=name, status="ok", heap_bytes=heap)
        insert(database, "program_runs", program="p", allocator=name, status="ok", ns_per_event=33)
    row = recommendation(database, view="program_recommendations")
    assert (row["program"], row["recommended"], row["advised_heap_bytes"]) == ("p", "general", 1100)
    assert (row["ns_per_event"], row["runner_up"]) == (33, "pool")


def test_phi_counts_control_bytes_and_leaves_out_what_may_not_be_ranked(database):
    add_saturated(database, "plain", lost=200, t_ns=10)
    add_saturated(database, "side_table", lost=100, t_ns=10, control=1000)
    add_saturated(database, "refused", lost=1, t_ns=1, failed_allocs=1)
    add_saturated(database, "calls_malloc", lost=1, t_ns=1, unranked_reason="it calls malloc")
    # At T = 90: (200·90 + 1000·10) / (1000·100), and (1100·90 + 2000·10) / (2000·100).
    phi = dict(database.sql("SELECT allocator, phi FROM phi_at(90)").fetchall())
    assert phi == pytest.approx({"plain": 0.28, "side_table": 0.595})
    assert database.sql("SELECT allocator FROM phi_winners").fetchall() == [("plain",)]


def test_runs_that_failed_or_did_not_finish_never_win(database):
    add_run(database, "honest")
    add_run(database, "refuses", heap=10, ns=1, p99=1, failed_allocs=1)
    add_run(database, "unfinished", heap=10, ns=1, p99=1, status="over_budget")
    add_run(database, "breaks_when_full", heap=None, ns=1, p99=1)
    insert(database, "sizing", trace="t", allocator="breaks_when_full", status="crashed")
    assert database.sql("SELECT allocator FROM standings").fetchall() == [("honest",)]


def test_moving_allocators_and_other_processors_are_ranked_apart(database):
    add_run(database, "here")
    add_run(database, "compactor", heap=10, ns=1, p99=1, league="moving")
    add_run(database, "elsewhere", ns=1, p99=1, cpu_model="B")
    assert recommendation(database, "league = 'non-moving' AND cpu_model = 'A'")["pareto_front"] == ["here"]
    assert database.sql("SELECT max(rivals), count(*) FROM standings").fetchall() == [(1, 3)]


def test_ties_cannot_empty_the_pareto_front(database):
    # Each beats the next in one measure and ties with it in the others.
    add_run(database, "a", heap=1000, ns=10.4, p99=116)
    add_run(database, "b", heap=1008, ns=10.0, p99=108)
    add_run(database, "c", heap=1004, ns=10.8, p99=100)
    assert recommendation(database)["pareto_front"]


def test_phi_and_its_crossovers_worked_by_hand(database):
    add_saturated(database, "quick", lost=400, t_ns=10)
    add_saturated(database, "middle", lost=200, t_ns=40)
    add_saturated(database, "tight", lost=100, t_ns=200)
    add_saturated(database, "never_best", lost=300, t_ns=100)
    add_saturated(database, "refuses", lost=1, t_ns=1, unserved=1)
    # At T = 90: (400·90 + 1000·10) / (1000·100), and (200·90 + 1000·40) / (1000·130).
    phi = dict(database.sql("SELECT allocator, phi FROM phi_at(90)").fetchall())
    assert (phi["quick"], phi["middle"], "refuses" in phi) == (pytest.approx(0.46), pytest.approx(58 / 130), False)
    # (600·40 − 800·10) / 200 = 80, and (800·200 − 900·40) / 100 = 1240.
    winners = database.sql("SELECT allocator, from_ns, to_ns FROM phi_winners ORDER BY from_ns").fetchall()
    assert winners == [("quick", 0, 80), ("middle", 80, 1240), ("tight", 1240, None)]
    for faster, tighter, t_star in database.sql("SELECT faster, tighter, t_star_ns FROM phi_crossovers").fetchall():
        tied = dict(database.sql(f"SELECT allocator, phi FROM phi_at({t_star})").fetchall())
        assert tied[faster] == pytest.approx(tied[tighter])
    assert database.sql("SELECT phi FROM phi_curves WHERE allocator = 'quick' AND useful_ns = 10").fetchall() == [
        (0.7,)
    ]
