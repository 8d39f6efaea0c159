"""The terminal's summary, and numbers in words."""

from pathlib import Path

import pytest

from alloclab import units
from alloclab.reports import terminal_summary
from reports.samples import Sample, firmware, typical


def summary(sample, folder):
    with sample.opened(folder) as database:
        return terminal_summary(database, Path("reports"))


def test_the_summary_names_winners_and_problems(tmp_path):
    text = summary(typical(), tmp_path)
    lines, prose = text.splitlines(), " ".join(text.split())
    assert "game tlsf 1.06 MiB 1,110,100 1,110,100 - best_fit slab +1 slab" in prose
    assert "best_fit takes 15.0 times as long. Runner-up: best_fit" in prose
    assert "fill: No non-moving allocator serves every request in its fixed arena of 512 KiB" in prose
    assert "unfinished: broken on game, crashed at event 4,242" in lines
    assert "warning: game: double_free x3 (first at line 17)" in lines
    assert "skipped, not installed: jemalloc" in lines
    assert lines[-1] == "Report: reports/index.html"
    (long,) = (line for line in lines if len(line) > 100)
    assert long.startswith("error: traces/bad.csv, line 3")
    assert long.endswith("so the file was left out")


def test_what_holds_for_several_traces_is_said_once(tmp_path):
    sample = Sample()
    sample.allocator("tlsf")
    for name, cause in (("first", "building"), ("odd", "phases"), ("second", "building")):
        sample.trace(name, growth="unknown", growth_cause=cause)
        sample.sized(name, "tlsf", 1_100_000, 20.0, horizon="100x")
    prose = " ".join(summary(sample, tmp_path).split())
    assert "first, second: There is no forecast, because live bytes still rise" in prose
    assert "odd: tlsf. There is no forecast, because the kind of work" in prose
    assert prose.count("There is no forecast") == 2


def test_a_stored_choice_for_speed_is_named_with_its_caches(tmp_path):
    prose = " ".join(summary(firmware(), tmp_path).split())
    assert "needs 1,040,400 bytes as logged; the smallest hybrid needs 1,030,200. Its caches make it quicker" in prose


def test_long_names_split_the_table_and_escape_codes_are_dropped(tmp_path):
    sample, name = Sample(), "an_allocator_with_a_long_id"
    sample.allocator(name)
    sample.trace("red\x1b[31m")
    sample.sized("red\x1b[31m", name, 1_100_000, 20.0)
    text = summary(sample, tmp_path)
    assert text.count(name) == 5
    assert max(map(len, text.splitlines())) <= 100
    assert "\x1b" not in text


@pytest.mark.parametrize("amount", [0, 1, 1023, 1024, 1025, 102_401, 2**20 - 1, 2**20 + 1, 4_299_120, 2**40 + 1])
def test_a_size_is_never_rounded_down(amount):
    figure, unit = units.size(amount).split()
    assert amount <= float(figure.replace(",", "")) * 1024 ** units.BYTE_UNITS.index(unit) <= amount * 1.01


def test_unknown_is_not_zero_and_nearly_is_not_wholly():
    assert {show(None) for show in (units.size, units.count, units.number, units.duration, units.percent)} == {"–"}
    assert [units.percent(share) for share in (0, 0.0001, 0.9999, 1)] == ["0.0%", "<0.1%", ">99.9%", "100.0%"]


@pytest.mark.parametrize("severity", ["note", "warning"])
def test_the_summary_says_once_why_no_instructions_were_counted(tmp_path, severity):
    sample = typical()
    sample.add("problems", severity=severity, kind="not_emulated", message="install the extra")
    text = summary(sample, tmp_path)
    assert text.count(f"{severity}: install the extra") == 1
    assert "not_emulated" not in text
