"""The answer for a firmware's logs: targets, doubts, instructions, limits, programs and C files."""

import re
from html import unescape
from pathlib import Path

import duckdb
import pytest

from alloclab.reports import build_reports, terminal_summary
from reports.samples import Sample, firmware


def words_of(page):
    shown = re.sub(r"<script.*?</script>|<[^>]*>", "", page.read_text().replace("</p>", " "), flags=re.DOTALL)
    return " ".join(unescape(shown).split())


def summary(sample, folder):
    with sample.opened(folder) as database:
        return " ".join(terminal_summary(database, Path("reports")).split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return firmware(limit_heap_bytes=1_200_000).built(tmp_path_factory.mktemp("firmware"))


def test_every_page_names_the_target(folder):
    for page in folder.rglob("*.html"):
        named = "none; the studies" if page.name == "studies.html" else "cortex-m4 (4-byte words, aligned to 8)"
        assert f"Target: {named}" in words_of(page)


def test_the_program_comes_first_with_its_doubts_and_its_files(folder):
    program, _ = words_of(folder / "index.html").split("1,000 events", 1)
    for words in (
        "This answer is doubtful. In boot: 12 lines look like calls but were not read.",
        "In boot: The program was reset at line 40.",
        "Use tlsf with a heap of 1.07 MiB. The floor is 996.1 KiB. 1,120,100 bytes",
        "95 instructions per event, 190 in the worst alloc or free, 950 B of flash",
        "its worst case is O(1) where that of heap4 is O(n). Runner-up: heap4",
        "To serve it too, tlsf needs 1,129,200 bytes (1.08 MiB). It is taken to live to the end.",
    ):
        assert words in program
    assert (folder / "c/programs/sensor/tlsf/heap.c").read_text() == "/* <b>source */"
    assert "#include <heap.h>" in words_of(folder / "programs/sensor.html")


def test_tuning_stands_beside_the_best_stock_allocator(folder):
    outcome = "Tuned, hybrid needs 1,030,200 bytes (1,006.1 KiB) as logged, 1.01× the floor. That is 2.8% less"
    assert outcome in words_of(folder / "index.html")
    page = words_of(folder / "programs/sensor.html")
    spread = "from 1,029,000 to 1,040,000 bytes. That says little about another run. No heap served 1 of 3"
    for words in (outcome, "a heap of 1,040,000 bytes", spread, "tuned: {algorithm: hybrid}", "1,044,444", "page=256"):
        assert words in page
    assert (folder / "c/tuned/programs/sensor/heap.c").read_text() == "/* tuned */"


def test_a_traces_page_says_what_qualifies_each_run(folder):
    page = words_of(folder / "traces/busy.html")
    for words in (
        "It keeps within 1,200,000 bytes of heap.",
        "tlsf needs at most 8,388,608 bytes (8 MiB), by Robson's bound. Derived settings: header=4.",
        "packed: It aligns payloads to 4 bytes, and the target needs 8.",
        "wide: Its heap is not ranked: it was built for 8-byte words.",
        "scan: No time or steps: over budget at event 700",
        "1,005.9 KiB#1",
        "instructions, not cycles, and the worst call seen is no bound",
    ):
        assert words in page
    assert "doubtful" not in page


def test_the_terminal_gives_the_same_answer(tmp_path):
    text = summary(firmware(), tmp_path)
    assert text.startswith("Programs for cortex-m4")
    assert "sensor tlsf (doubtful) 1.07 MiB 1,120,100 1,120,100 996.1 KiB" in text
    assert "busy: tlsf. 90 instructions per event, 180 in the worst alloc or free" in text
    assert "! This answer is doubtful: 12 lines look like calls" in text
    assert "sensor: Use the tuned hybrid with a heap of 1,040,000 bytes. Tuned, hybrid needs 1,030,200 bytes" in text
    assert "no speed, on busy: scan" in text


def test_failed_requests_name_an_allocator_that_serves_them_in_far_less(tmp_path):
    sample = Sample()
    sample.trace("game", failed_requests=2, largest_failed_bytes=9000, limit_heap_bytes=1_500_000)
    for name, arena, with_failed in (("halves", 1_100_000, 2 << 20), ("exact", 1_150_000, 1_160_000)):
        sample.allocator(name)
        sample.sized("game", name, arena, 20.0, heap_with_failed_bytes=with_failed)
    needs = "halves needs 2,097,152 bytes (2 MiB), over the limit, and exact needs 1,160,000 bytes (1.11 MiB)."
    assert f"To serve them too, {needs}" in summary(sample, tmp_path)


def test_limits_that_nothing_keeps(tmp_path):
    text = summary(firmware(limit_worst_call=100), tmp_path)
    nothing = "No allocator keeps within the stated limits. The limit is 100 instructions in an alloc or free;"
    assert text.count(f"{nothing} the least found is 180, with tlsf.") == 2
    assert "the least found is 190, with tlsf." in text
    assert "Winners" not in text


def test_an_unchecked_limit_and_a_disturbed_timing_are_flagged(tmp_path):
    sample = Sample()
    sample.allocator("tlsf")
    sample.trace("game", limit_flash_bytes=2000)
    sample.sized("game", "tlsf", 1_100_000, 20.0, ns_disturbed=True)
    warnings = "not checked: the limit of 2,000 bytes of flash. ! Other work on the machine disturbed the timings."
    assert warnings in summary(sample, tmp_path)


def test_a_database_of_the_first_layout_still_gives_reports(tmp_path):
    with duckdb.connect() as old:
        old.execute("""
            CREATE TABLE format AS SELECT 1 AS format_version;
            CREATE TABLE traces AS SELECT 'game' AS trace, 9 AS events, 90 AS peak_live_bytes, 4096 AS arena_bytes;
            CREATE TABLE allocators AS SELECT 'tlsf' AS allocator, 'non-moving' AS league;
            CREATE TABLE runs AS SELECT 'game' AS trace, 'tlsf' AS allocator, 'ok' AS status, 0 AS failed_allocs,
                100 AS min_arena_bytes, 20 AS min_arena_control_bytes, 160 AS safe_arena_bytes;
            CREATE TABLE exported_c AS SELECT 'a table of the user' AS mine""")
        build_reports(old, tmp_path)
    assert "A heap of 120 bytes is enough, but a larger one can fail" in words_of(tmp_path / "index.html")
