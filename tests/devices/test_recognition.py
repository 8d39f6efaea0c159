"""Telling a log's allocator from its addresses, and the picture that they give by themselves."""

from itertools import pairwise

import pytest

from allocators.core.names import MODELS
from alloclab.devices.addresses import device_heap
from alloclab.devices.recognition import recognise
from alloclab.records.devices import common_device
from alloclab.replay.events import prepared
from alloclab.traces.reading import Reading
from devices.histories import build_of, calls_of, log_of, offsets, original_log, random_history, reference
from support import ROOT


@pytest.fixture
def trace_of(tmp_path):
    def read(text):
        log = tmp_path / f"{len(list(tmp_path.iterdir()))}.log"
        log.write_text(text)
        return prepared(log, log.with_suffix(".parquet"), Reading())

    return read


@pytest.mark.parametrize(
    ("history", "name"),
    [
        *(("rtos-tight", name) for name in MODELS),
        *(("rtos-realloc", name) for name in ("zephyr_sys_heap", "umm_malloc", "newlib_nano_4")),
    ],
)
def test_an_original_is_recognised_with_its_failures(trace_of, history, name):
    device, given = recognise(trace_of(original_log(history, name))), sum(bool(row[name]) for row in reference(history))
    assert (device.device_allocator, device.addresses_matched, device.addresses_total) == (name, given, given)
    assert device.device_regions == ("4096,8192,auto" if name == "freertos_heap5" else None)


def test_a_reset_starts_the_heap_again(trace_of):
    runs = [original_log(history, "umm_malloc", 300) for history in ("rtos", "rtos-realloc")]
    trace = trace_of("*** Booting Zephyr OS build v3.7.0 ***\n".join(["", *runs]))
    device = recognise(trace)
    assert len(trace.summary.resets) == 1
    assert (device.device_allocator, device.addresses_matched) == ("umm_malloc", "".join(runs).count("="))


def test_the_regions_of_esp_idf_need_not_be_in_address_order(trace_of):
    calls, built = random_history(3, 900), build_of("esp_idf_multi_heap", "3000,auto")
    placed = [at and at + 2**20 * (at < 3000) for at in offsets(built, 40_000, calls)]
    device = recognise(trace_of(log_of(calls, placed)))
    assert device.device_allocator == "esp_idf_multi_heap"
    assert 2900 <= int(device.device_regions.removesuffix(",auto")) <= 3000


@pytest.mark.parametrize("name", ["best_fit", "next_fit", "buddy"])
def test_an_allocator_that_we_lack_is_not(trace_of, name):
    calls = calls_of(reference("rtos")[:400])
    device = recognise(trace_of(log_of(calls, offsets(build_of(name), 2**16, calls))))
    assert device.device_allocator is None and 0 < device.addresses_matched < device.addresses_total


def test_no_model_is_tried_on_a_recording_of_a_host_program(tmp_path):
    device = recognise(prepared(ROOT / "traces" / "lua.parquet", tmp_path / "lua", Reading()))
    assert device.addresses_total and not (device.device_allocator or device.mismatches)


def test_one_wrong_address_is_found_at_its_call(trace_of):
    rows = reference("rtos")[:600]
    placed = [int(row["lwip_mem"]) if row["lwip_mem"] else None for row in rows]
    last = max(number for number, offset in enumerate(placed) if offset)
    placed[last] += 4
    device = recognise(trace_of(log_of(calls_of(rows), placed, start=0x1000)))
    assert device.device_allocator is None and device.addresses_matched == device.addresses_total - 1
    assert device.mismatches["lwip_mem"] == [last, int(rows[last]["size"]), 0x1000 + placed[last]]


def test_a_program_has_the_allocators_that_fit_all_its_logs(trace_of):
    start, lwip, umm = (
        recognise(trace_of(original_log("rtos", name, calls)))
        for name, calls in [("lwip_mem", 5), ("lwip_mem", 400), ("umm_malloc", 400)]
    )
    assert {"lwip_mem", "threadx_byte_pool"} <= set(start.device_allocators)
    assert common_device([start, lwip]).device_allocator == "lwip_mem"
    assert common_device([lwip, umm]).device_allocator is None


def test_the_map_span_and_holes_are_those_of_the_log(trace_of):
    """Here two memories lie 1 MiB apart, and each row is worked out byte by byte."""
    calls, far = random_history(2, 500), 2**20
    placed = [at and at + far * (at >= 2048) for at in offsets(build_of("best_fit", "2076,auto"), 2**15, calls)]
    trace, live = trace_of(log_of(calls, placed)), {}
    rows = {row.event: row for row in device_heap(trace, recognise(trace))}
    ever = [(at, at + size) for (_, _, size), at in zip(calls, placed, strict=True) if at]
    first_end = max(end for _, end in ever if end < far)
    lows = min(ever)[0], min(start for start, _ in ever if start > far) - (first_end - min(ever)[0])
    assert len(rows) == 64 and recognise(trace).device_regions == f"{-(-(first_end - lows[0]) // 8) * 8},auto"
    for event, ((_, name, size), at) in enumerate(zip(calls, placed, strict=True)):
        live[name] = (at, at + size) if at else None
        if row := rows.get(event):
            blocks = sorted(filter(None, live.values()))
            gaps = [start - end for (_, end), (start, _) in pairwise(blocks) if start - end < far / 2]
            holes, held = [gap for gap in gaps if gap >= 32], [0] * 48
            for byte in (byte for block in blocks for byte in range(*block)):
                held[(byte - lows[byte > far]) // row.bucket_bytes] += 1
            assert (row.live_bytes, row.span_bytes) == (sum(held), sum(held) + sum(gaps))
            assert (row.holes, row.hole_bytes, row.largest_hole_bytes) == (
                len(holes),
                sum(holes),
                max(holes, default=0),
            )
            assert row.occupancy == [-(-100 * count // row.bucket_bytes) for count in held]
