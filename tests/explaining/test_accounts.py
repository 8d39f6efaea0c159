"""Seeded traces, against a plain dictionary of live blocks and against `size` on traces written without a site."""

import json
import random
from collections import Counter

import polars as pl
import pytest
from typer.testing import CliRunner

from alloclab import api
from alloclab.cli import app
from alloclab.explaining.sites import bare_name
from alloclab.replay import events
from alloclab.traces import side

HOSTILE = "<script>alert(1)</script>\x1b[2J\x07;'\" {{7*7}} [bold]x"


def calls(seed, count=1500):
    """Rows of op, id, size, site and task. Two resets part three runs."""
    draw, live, rows = random.Random(seed), [], []
    for number in range(count):
        made = draw.randrange(1, 900), f"s{draw.randrange(5)}", f"t{draw.randrange(3)}"
        if number in (count // 3, count // 2):
            live, row = [], ("reset", None, None, None, None)
        elif not live or (chance := draw.random()) < 0.45:
            live, row = [*live, number + 1], ("alloc", number + 1, *made)
        elif chance < 0.6:
            row = ("realloc", draw.choice(live), *made)
        else:
            row = ("free", live.pop(draw.randrange(len(live))), None, None, None)
        rows.append(row)
    return rows


def frame(rows):
    return pl.DataFrame(rows, ["op", "id", "size", "site", "task"], orient="row", infer_schema_length=None)


def moments(rows):
    live = {}
    for op, key, *made in rows:
        live = {} if op == "reset" else {one: block for one, block in live.items() if one != key}
        live |= {key: made} if op in ("alloc", "realloc") else {}
        yield list(live.values())


def held(blocks, by):
    return sum((Counter({block[by]: block[0]}) for block in blocks), Counter())


def without(rows, site):
    live, rest = set(), []
    for op, key, size, made_by, _ in rows:
        if op == "reset":
            rest.append((op, None, None, None, None))
        elif op != "free" and made_by != site:
            rest.append(("realloc" if key in live else "alloc", key, size, None, None))
            live.add(key)
        elif key in live:
            rest.append(("free", key, None, None, None))
            live.remove(key)
    return rest


@pytest.mark.parametrize("seed", range(2))
def test_figures_by_site_and_task(seed, monkeypatch):
    monkeypatch.setattr(events, "CHUNK_EVENTS", 211)
    monkeypatch.setattr(side, "CHUNK_EVENTS", 97)
    rows = calls(seed)
    history = list(moments(rows))
    peak = max(history, key=lambda blocks: sum(block[0] for block in blocks))
    explanation = api.explain(frame(rows), None)
    for by, name, table in ((1, "site", explanation.sites), (2, "task", explanation.tasks)):
        assert Counter(dict(table.select(name, "bytes_at_peak").rows())) == held(peak, by)
        assert Counter(dict(table.select(name, "leaked_bytes").rows())) == held(history[-1], by)
        assert dict(table.select(name, "calls").rows()) == Counter(row[2 + by] for row in rows if row[2])
    assert explanation.sites["saved_bytes"].null_count() == 5


def test_savings_are_those_of_sizing_the_trace_without_the_site():
    rows, allocator = calls(7), "freertos_heap4"
    explanation = api.explain(frame(rows), allocator)
    whole, replayed = api.size(frame(rows), allocator).safe_heap_bytes, explanation.sites.drop_nulls("saved_bytes")
    assert explanation.safe_heap_bytes == whole and len(replayed) == 3
    for site in replayed.to_dicts():
        rest = api.size(frame(without(rows, site["site"])).drop("site", "task"), allocator).safe_heap_bytes
        assert (site["heap_bytes_without"], site["saved_bytes"]) == (rest, whole - rest)
        assert site["own_peak_bytes"] == max(held(blocks, 1)[site["site"]] for blocks in moments(rows))


def test_small_blocks_that_pin_the_holes_are_named_and_save_more_than_their_size():
    rows = [("alloc", key, 16 if key % 2 else 1000, "pin" if key % 2 else "buffer", None) for key in range(2, 42)]
    rows += [("free", key, None, None, None) for key in range(2, 42, 2)] + [("alloc", 99, 5000, "image", None)]
    explanation = api.explain(frame(rows).drop("task"), "first_fit")
    sites = {site["site"]: site for site in explanation.sites.to_dicts()}
    assert (explanation.refused_site, explanation.refused_bytes) == ("image", 5000)
    assert sites["pin"]["pinning_blocks"] > 0 == sites["buffer"]["pinning_blocks"]
    assert sites["pin"]["own_peak_bytes"] == 320 and sites["pin"]["saved_bytes"] > 5000


def test_a_site_that_is_alone_or_saves_nothing_is_still_reported():
    alone = api.explain(frame([("alloc", 1, 500, "only", "t")]), "first_fit")
    assert alone.sites["saved_bytes"].to_list() == [alone.safe_heap_bytes]
    rows = [("alloc", 1, 800, "a", "t"), ("free", 1, None, None, None), ("alloc", 2, 800, "b", "t")]
    assert (
        "a: taking these off the heap saves nothing; they need 800 of their own."
        in api.explain(frame(rows), "first_fit").findings
    )


def test_without_sites_blocks_are_grouped_by_size_and_lifetime():
    rows = [("alloc", 1, 4000), ("alloc", 2, 700)]
    for key in range(3, 400):
        rows += [("alloc", key, 24)] if key % 4 == 0 else [("alloc", key, 24 if key % 2 else key), ("free", key, None)]
    table = pl.DataFrame([*rows, ("free", 2, None)], ["op", "id", "size"], orient="row")
    sites = {site["site"]: site for site in api.explain(table, None).sites.to_dicts()}
    assert sites["never-freed blocks of 24 bytes"]["leaked_blocks"] == 99
    assert sites["short-lived blocks of 24 bytes"]["calls"] == 199
    assert sites["long-lived blocks of 700 bytes"]["bytes_at_peak"] == 700
    assert sites["short-lived blocks of 128 to 255 bytes"]["calls"] == 32


def gateway(leaks, rounds=3000):
    """A command a second. Start-up blocks and one that comes late stay for good; `leaks` gives each site's period."""
    rows = [("alloc", key, 500, "start", 0) for key in range(1, 6)]
    for second in range(1, rounds):
        key, time = 10 * second, second * 10**9
        rows += [("alloc", key, 100 + second % 7, "command", time), ("free", key, None, None, time)]
        rows += [("alloc", key + 1, 48, "late", time)] * (second == rounds // 2)
        for size, (site, period) in zip((24, 48), leaks.items(), strict=False):
            if second % period == 0:
                rows += [("alloc", key + size // 8, 8, "new", time), ("realloc", key + size // 8, size, site, time)]
    return pl.DataFrame(rows, ["op", "id", "size", "site", "time_ns"], orient="row")


def test_each_leak_has_its_own_rate_and_blocks_that_only_stay_are_none():
    explanation = api.explain(gateway({"often": 20, "seldom": 100}), None)
    rates = dict(explanation.sites.filter("is_leak").select("site", "leak_bytes_per_hour").rows())
    assert rates == pytest.approx({"often": 24 * 3600 / 20, "seldom": 48 * 3600 / 100}, rel=0.1)
    assert explanation.growth == "growing" and explanation.findings[0].startswith("Leak: often, at ")


@pytest.mark.parametrize(("rounds", "growth", "is_leak"), [(3000, "steady", False), (30, "unknown", None)])
def test_without_growth_blocks_are_only_live_at_the_end(rounds, growth, is_leak):
    explanation = api.explain(gateway({}, rounds), None)
    assert (explanation.growth, set(explanation.sites["is_leak"])) == (growth, {is_leak})
    assert "Live at the end: 2,548 bytes, 98% of it from start." in explanation.findings[1]
    assert explanation.findings[1].startswith("Nothing leaks.") == (growth == "steady")


def test_hostile_names_stay_text_on_the_terminal_and_in_folded_stacks(tmp_path):
    frame([("alloc", 1, 64, HOSTILE, HOSTILE), ("alloc", 2, 8, "b\nc", "t")]).write_parquet(tmp_path / "app.parquet")
    command = ["explain", str(tmp_path / "app.parquet"), "-a", "first_fit", "--folded", str(tmp_path / "peak.folded")]
    shown, as_json = CliRunner().invoke(app, command), CliRunner().invoke(app, [*command, "--json"])
    assert shown.exit_code == 0 and "{{7*7}} [bold]x" in shown.output
    assert (shown.output + as_json.output).replace("\n", "").isprintable()
    assert json.loads(as_json.stdout)["sites"][0]["function"] == HOSTILE
    folded = (tmp_path / "peak.folded").read_text()
    assert [line.split()[-1] for line in folded.splitlines()] == ["64", "8"] and ";" not in folded


@pytest.mark.parametrize(
    ("function", "bare"),
    [
        (
            "void std::vector<a::B, std::allocator<a::B> >::_M_realloc_insert<int>(a::B*, int&&)",
            "std::vector::_M_realloc_insert",
        ),
        ("std::unique_ptr<Node, std::default_delete<Node> > tree::make<Node>(int)", "tree::make"),
        ("(anonymous namespace)::Cache::name[abi:cxx11](void (*)(int)) const", "Cache::name"),
        ("operator new[](unsigned long, std::nothrow_t const&)", "operator new[]"),
        ("Log& Log::operator<< <int>(int const&)", "Log::operator<<"),
        ("main::{lambda(int)#1}::operator()(int) const", "main::{lambda#1}::operator()"),
        ("<module>", "<module>"),
        ("net rx (old)", "net rx (old)"),
    ],
)
def test_bare_names(function, bare):
    assert bare_name(function) == bare
