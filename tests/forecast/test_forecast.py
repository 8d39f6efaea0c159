"""The heap for other runs. benchmarks/forecast.py has the backtest on real programs."""

import json

import pytest
from typer.testing import CliRunner

from alloclab import api
from alloclab.cli import app
from alloclab.forecast.horizon import Horizon, parse_horizon
from alloclab.measuring import Wanted, measure
from alloclab.replay.sizing import Replayer
from support import ROOT, run_of

GATEWAY = [ROOT / f"tests/captures/gateway_{run}.log.gz" for run in (1, 2, 3, 4)]
LAYOUT = "word=4,align=8"


@pytest.fixture(scope="module")
def runs():
    return [api.read(file) for file in GATEWAY]


@pytest.mark.parametrize("allocator", ["freertos_heap4", "tlsf"])
def test_the_forecast_from_any_run_serves_the_others(runs, allocator):
    answers = [api.size(run, allocator, target=LAYOUT) for run in runs]
    needs = [answer.safe_heap_bytes for answer in answers]
    assert min(needs) < max(needs)  # so a run's own heap would not
    for answer in answers:
        assert api.replay(runs, allocator, target=LAYOUT, arena=answer.forecast_arena_bytes).failed_allocs == 0
        assert (
            answer.heap_to_ship == answer.forecast_heap_bytes >= answer.forecast_arena_bytes + answer.safe_control_bytes
        )
    assert sum(answer.forecast_heap_bytes for answer in answers) <= 1.3 * sum(needs)


def test_at_most_one_in_twenty_longer_runs_fails(make_trace):
    failures = 0
    for seed in range(40):
        shape = {"sizes": {"distribution": "uniform", "min": 8, "max": 600}, "lifetimes": {"mean": 60}}
        logged, longer = make_trace(allocs=2500, seed=seed, **shape), make_trace(allocs=25_000, seed=99 + seed, **shape)
        run = run_of(logged, "tlsf")
        arena = measure(run, Wanted(within=None, sizing=True, horizon=Horizon(10))).run.forecast_arena_bytes
        failures += not Replayer(run.counted, longer, 10**9).probe(arena, False).succeeded
    assert failures <= 2


def test_a_longer_horizon_needs_more_and_the_least_is_the_safe_heap(runs):
    answers = [api.size(runs[0], "first_fit", horizon=horizon) for horizon in ("1x", "100x", "1000000x")]
    heaps = [answers[0].safe_heap_bytes, *(answer.forecast_heap_bytes for answer in answers)]
    assert heaps == sorted(set(heaps))


def test_a_time_is_a_horizon_only_with_time_stamps(runs):
    import polars as pl

    stamped = runs[0].with_columns(time_ns=pl.int_range(pl.len()) * 3600 * 10**9 // (pl.len() - 1))
    day, same = api.size(stamped, "tlsf", horizon="1d"), api.size(runs[0], "tlsf", horizon="24x")
    assert (day.horizon_times, day.forecast_heap_bytes) == (24, same.forecast_heap_bytes)
    with pytest.raises(api.InputError, match="has no time stamps"):
        api.size(runs[0], "tlsf", horizon="30d")


@pytest.mark.parametrize(("text", "horizon"), [("30 days", "30d"), ("2.5X", "2.5x"), ("90min", "90min"), ("9s", "9s")])
def test_horizons(text, horizon):
    assert str(parse_horizon(text)) == horizon


@pytest.mark.parametrize("text", [100, "0.5x", "0d", "3m", "-4h", "soon"])
def test_what_is_no_horizon(text):
    with pytest.raises(ValueError, match="horizon"):
        parse_horizon(text)


def test_a_short_trace_does_not_cost_a_program_its_forecast_and_a_leak_does(runs):
    assert api.size([runs[0].head(300), runs[1]], "tlsf").forecast_heap_bytes
    assert api.size([runs[1], GATEWAY[0].with_name("gateway_leak.log.gz")], "tlsf").growth == "growing"


def test_partitions_that_were_cut_to_the_largest_size_seen_get_no_forecast(make_trace):
    varied = make_trace(allocs=3000, sizes={"distribution": "exponential", "mean": 100}, lifetimes={"mean": 30})
    wanted = Wanted(within=None, sizing=True, horizon=Horizon())
    assert [
        bool(measure(run_of(varied, name), wanted).run.forecast_heap_bytes) for name in ("tlsf", "fixed_partition")
    ] == [True, False]


def test_tuning_leads_with_the_forecast_and_does_not_oversell_its_gain(tmp_path):
    arguments = ["tune", str(GATEWAY[0]), "--target", LAYOUT, "-a", "tlsf", "-a", "freertos_heap4", "--budget", "4"]
    answer = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert answer["margin_bytes"] == answer["forecast_heap_bytes"] - answer["heap_bytes"] > 0
    assert answer["forecast_heap_bytes"] <= 1.01 * answer["stock_forecast_heap_bytes"]
    shown = CliRunner().invoke(app, [*arguments, "-o", str(tmp_path / "heap.c")]).stdout
    assert f"memory[{answer['forecast_heap_bytes']}]" in shown and "copies" not in shown
    own = api.size(GATEWAY[0]).forecast_heap_bytes
    assert (answer["own_algorithm"], answer["own_heap_bytes"]) == ("freertos_heap4", own)
    assert shown.startswith(f"Keep what you have: FreeRTOS heap_4, with a heap of {own:,} bytes")
    # With no addresses, nothing says what the user has.
    unplaced = api.tune(api.read(GATEWAY[0]).drop("logged_address"), target=LAYOUT, allocators=["tlsf"], budget=4)
    assert [each.code for each in unplaced.advice[:2]] == ["tuned_heap", "keep_stock"]
    assert f"{unplaced.forecast_heap_bytes:,}" in unplaced.advice[0].text


def test_strict_fails_on_a_leak(tmp_path):
    leaking = [str(GATEWAY[0].with_name("gateway_leak.log.gz")), "-a", "tlsf"]
    for command in (["size"], ["replay"], ["tune", "--budget", "1"]):
        plain, strict = (CliRunner().invoke(app, [*command, *leaking, *flag]) for flag in ([], ["--strict"]))
        assert (plain.exit_code, strict.exit_code) == (0, 3)
        assert "leaks" in plain.stdout.split("\n")[0] and "Use " not in plain.stdout
