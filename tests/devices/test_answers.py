"""`size` in the terms of the device's own allocator."""

import json

import polars as pl
import pytest

from alloclab import api
from devices.histories import HEAP_5_REGIONS, REFERENCE, build_of, calls_of, log_of, offsets, original_log, reference
from support import FAULTS, ROOT, alloclab, write_csv

SMALLEST = json.loads((REFERENCE / "smallest.json").read_text())["histories"]
PATCHY = ["zephyr_k_malloc", "umm_malloc", "rust_llff"]
CASES = [("rtos", name) for name in reference("rtos")[0] if name not in ("op", "id", "size", *PATCHY)]
CASES += [("rtos-realloc", name) for name in PATCHY]


def said(answer):
    return {each.code: each.text for each in answer.advice}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "board.log").write_text(text)
        return tmp_path / "board.log"

    return save


@pytest.mark.parametrize(("history", "name"), CASES)
def test_the_setting_is_that_from_which_the_original_always_works(tmp_path, history, name):
    trace = write_csv(tmp_path / "t.csv", [(row["op"], row["id"], row["size"]) for row in reference(history)])
    answer = api.size(trace, name, target="cortex-m4", regions=HEAP_5_REGIONS if name == "freertos_heap5" else None)
    assert answer.setting_value == SMALLEST[f"{history}.csv"][name]["all_work_from"]
    assert answer.advice[0].text == f"Set {answer.setting} to {answer.setting_to_ship:,}."
    assert answer.setting_to_ship == (answer.forecast_arena_bytes or answer.setting_value)
    assert {answer.ns_per_event, answer.steps, answer.instructions_per_event, answer.code_bytes} == {None}


def test_a_log_with_callers_names_who_holds_the_peak():
    calls = api.read(ROOT / "tests" / "captures" / "gateway_1.log.gz")
    is_large = pl.col("size") > 100
    told = said(api.size(calls.with_columns(site=pl.when(is_large).then(pl.lit("parse")).otherwise(pl.lit("queue")))))
    live, peak = {}, {}
    for op, block, size in calls.select("op", "id", "size").iter_rows():
        live.pop(block) if op == "free" else live.update({block: size})
        peak = dict(live) if sum(live.values()) > sum(peak.values()) else peak
    total, large = sum(peak.values()), sum(size for size in peak.values() if size > 100)
    assert (
        told["holder"] == f"At the peak of {total:,} bytes, {large / total:.0%} is held by parse: see alloclab explain."
    )


def test_every_command_takes_the_layout_of_the_log():
    log, layout = ROOT / "tests" / "captures" / "gateway_1.log.gz", "word=4,align=8"
    sized = api.size(log, "tlsf")
    assert (sized.target, api.replay(log, "tlsf", arena=sized.safe_arena_bytes).utilization) == (
        layout,
        api.replay(log, "tlsf", arena=sized.safe_arena_bytes, target=layout).utilization,
    )
    assert api.export("tlsf", trace=log) == api.export("tlsf", trace=log, target=layout)
    assert api.tune(log, allocators=["tlsf"], budget=0).heap_bytes == sized.safe_heap_bytes
    assert api.explain(log).allocator == "freertos_heap4"


def test_a_capture_needs_no_other_argument():
    """The firmware, rebuilt with 23,032 bytes, just works."""
    done = alloclab("size", ROOT / "tests" / "captures" / "gateway_1.log.gz", "--json", "--strict")
    found = json.loads(done.stdout)
    keys = ("device_allocator", "addresses_matched", "addresses_total", "setting", "setting_value", "word_bytes")
    assert [found[key] for key in keys] == ["freertos_heap4", 6572, 6572, "configTOTAL_HEAP_SIZE", 23_032, 4]
    assert found["setting_to_ship"] == found["forecast_arena_bytes"] and done.returncode == 0
    assert f"\n\nSet configTOTAL_HEAP_SIZE to {found['setting_to_ship']:,}.\n  This run needs 23,032." in done.stderr
    assert "!" not in done.stderr


def test_where_several_fit_each_gets_a_value_that_serves(saved):
    answer, calls = api.size(saved(original_log("rtos", "lwip_mem", 5))), calls_of(reference("rtos")[:5])
    answers = [answer, *answer.alike]
    assert answer.device_allocator.split(" or ") == answer.device_allocators
    assert sorted(each.allocator for each in answers) == sorted(answer.device_allocators) and len(answers) > 1
    assert answer.heap_to_ship == max(each.heap_to_ship for each in answers)
    for each in answers:
        assert any(f"set {each.setting} to {each.setting_value:,}." in remark.text for remark in answer.advice)
        assert offsets(build_of(each.allocator, None, each.target), each.setting_value, calls).count(None) == 0


def test_where_none_fits_nothing_is_guessed(saved):
    calls = calls_of(reference("rtos")[:300])
    log = saved(log_of(calls, offsets(build_of("next_fit"), 2**15, calls)))
    answer = api.size(log)
    assert {answer.allocator, answer.device_allocator, answer.heap_to_ship, answer.setting_value} == {None}
    assert list(said(answer)) == ["unknown_device", "name_one"] and not answer.is_whole
    assert "not_the_device" in said(api.size(log, "freertos_heap4"))
    with pytest.raises(api.InputError, match=r"small has too few addresses .* --allocator"):
        api.size(FAULTS / "small.csv")
    with pytest.raises(api.InputError, match="add --allocator"):
        api.size(log, settings={"header": 16})


def test_a_named_allocator_is_told_where_the_addresses_part(saved):
    rows, log = reference("rtos")[:300], saved(original_log("rtos", "newlib_nano_3", 300))
    event = next(number for number, row in enumerate(rows) if row["newlib_nano_3"] != row["newlib_nano_4"])
    answer = api.size(log, "newlib_nano_4")
    assert (answer.device_allocator, answer.first_mismatch_event) == ("newlib_nano_3", event)
    assert f"call {event + 1}, where {rows[event]['size']} bytes" in said(answer)["other_device"]


def test_contes_pool_has_room_for_his_control_data(saved):
    """His own code needs 33,052 bytes for this history."""
    calls = calls_of(reference("rtos"))
    answer = api.size(saved(log_of(calls, offsets(build_of("tlsf", None, "word=4,align=4"), 45_000, calls))))
    margin = answer.heap_to_ship - answer.safe_heap_bytes
    pool = int(said(answer)["conte"].split()[-2].replace(",", ""))
    assert answer.device_allocator == "tlsf" and 33_052 <= pool - margin <= 33_052 * 1.005


def test_regions_far_apart_are_no_doubt_once_each_has_its_heap(saved):
    rows = reference("rtos")[:300]
    placed = [int(row["freertos_heap5"] or 0) or None for row in rows]
    log = saved(log_of(calls_of(rows), [at and at + 2**24 * (at > 4096) for at in placed]))
    own, other = api.size(log), api.size(log, "first_fit")
    assert own.device_allocator == "freertos_heap5" and not own.doubts
    assert other.doubts and f"--regions {own.regions}." in said(other)["suggested_regions"]
