import duckdb
import pytest

from alloclab.results.schema import create_schema


@pytest.fixture
def database():
    with duckdb.connect() as database:
        create_schema(database)
        yield database


def insert(database, table, **row):
    database.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values()))


def add_run(database, name, heap=1000, ns=10, p99=100, league="non-moving", **other):
    insert(database, "allocators", allocator=name, league=league)
    usual = {"status": "ok", "failed_allocs": 0, "ns_per_event_spread": 0.5, "p99_spread_ns": 10, "cpu_model": "A"}
    figures = {"min_arena_bytes": heap, "min_arena_control_bytes": 0, "ns_per_event": ns, "p99_ns": p99}
    insert(database, "runs", trace="t", allocator=name, **figures, **usual | other)


def add_saturated(database, name, lost, t_ns, unserved=0):
    add_run(database, name)
    figures = {"arena_bytes": 1000, "lost_bytes": lost, "t_ns": t_ns, "unserved": unserved}
    insert(database, "saturated", trace="t", allocator=name, status="ok", cpu_model="A", **figures)


def recommendation(database, where="league = 'non-moving'"):
    (row,) = database.sql(f"FROM recommendations WHERE {where}").to_arrow_table().to_pylist()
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


def test_a_tie_in_speed_is_settled_by_the_tail(database):
    add_run(database, "lucky", ns=8.0, p99=300)
    add_run(database, "steady", ns=8.4, p99=30)
    add_run(database, "steadier_but_slower", ns=9, p99=10)
    assert recommendation(database)["recommended"] == "steady"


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
