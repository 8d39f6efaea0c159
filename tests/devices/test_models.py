"""The models place as the originals do."""

import pytest

from allocators.core.conformance import Trial, random_calls, run_trial
from allocators.core.names import MODELS
from allocators.models.originals import ORIGINALS
from devices.histories import HEAP_5_REGIONS, build_of, calls_of, offsets, reference, with_gaps

ARENAS = {"rtos": 49_152, "rtos-realloc": 49_152, "rtos-tight": 20_736}
COLUMNS = [(history, column) for history in ARENAS for column in list(reference(history)[0])[3:]]


def test_each_original_has_a_model():
    assert list(reference("rtos")[0])[3:] == list(MODELS) == list(ORIGINALS)


@pytest.mark.parametrize(("history", "column"), COLUMNS)
def test_cell_for_cell(history, column):
    rows, regions = reference(history), HEAP_5_REGIONS if column == "freertos_heap5" else None
    found = offsets(build_of(column, regions), ARENAS[history], calls_of(rows))
    assert list(map(with_gaps, found) if regions else found) == [
        int(row[column]) if row[column] else None for row in rows
    ]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_conforms(name):
    """Payloads survive, and the walk adds up, in arenas that run out and in those too small for a block."""
    arenas = [(size, 30, 40) for size in (1, 12, 20, 36, 100, 470)] + [(4100, 300, 200), (70_001, 200, 9000)]
    assert all(run_trial(build_of(name), Trial(size, random_calls(size, *shape))) for size, *shape in arenas)


@pytest.mark.parametrize(("size", "first"), [(8212, 420), (16_404, 456), (16_408, 740), (32_788, 808), (65_556, 876)])
def test_the_control_data_of_esp_idf_follows_its_size(size, first):
    assert offsets(build_of("esp_idf_multi_heap"), size, [("alloc", 0, 8)]) == [first]


def test_lwip_widens_its_header_and_takes_more_than_mem_size():
    lwip = build_of("lwip_mem")
    assert [offsets(lwip, size, [("alloc", 0, 8)]) for size in (64_000, 64_004)] == [[8], [12]]
    assert 49_152 + lwip.open(49_152).control_bytes == 49_171
