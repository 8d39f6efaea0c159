"""A recorded C++ program, against its source and against heaptrack."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from alloclab import api
from alloclab.cli import app
from alloclab.traces.record import record

pytestmark = pytest.mark.skipif(sys.platform != "linux" or not shutil.which("g++"), reason="needs Linux and g++")

# Bytes at the peak and at the end, as shop.cpp has them.
KNOWN = {
    "fill": ("shop::Stock::fill()", 300 * 1000, 0),
    "list": ("shop::list<long long>", 20000 * 8, 0),
    "extend": ("extend(void*)", 90000, 0),
    "receipt": ("main", 40000, 0),
    "deliver": ("deliver()", 5000, 5000),
    "grab": ("grab(unsigned long)", 700, 700),
    "label": ("label", 6 * 24, 150 * 24),
    "serve": ("serve(int)", 0, 0),
    "ledger": ("main", 0, 0),
}


@pytest.fixture(scope="module")
def shop(programs, tmp_path_factory):
    """Two builds of one file, so that the first is gone by the time it is explained."""
    folder = tmp_path_factory.mktemp("shop")
    (folder / "shop.cpp").write_text("\n\n\n" + (programs / "shop.cpp").read_text())
    for name, source in (("old", ["-DSHELVES=200", folder / "shop.cpp"]), ("new", [programs / "shop.cpp"])):
        subprocess.run(["g++", "-g", "-O2", "-fno-builtin", "-pthread", *source, "-o", folder / "shop"], check=True)
        assert record([str(folder / "shop")], folder / f"{name}.parquet", stacks=True).exit_status == 0
    return folder


def by_line(sites):
    return {site["line"]: site for site in sites if (site["file"] or "").endswith("shop.cpp")}


def test_every_known_site_is_exact(shop, lines):
    done = CliRunner().invoke(app, ["explain", str(shop / "new.parquet"), "--json", "--no-replay"])
    answer = json.loads(done.stdout)
    sites = by_line(answer["sites"])
    for name, (function, at_peak, at_end) in KNOWN.items():
        site = sites[lines[name]]
        assert function in site["function"] and (site["bytes_at_peak"], site["leaked_bytes"]) == (at_peak, at_end)
    assert sum(site["bytes_at_peak"] for site in answer["sites"]) == answer["peak_live_bytes"]
    assert sites[lines["serve"]]["calls"] == sites[lines["serve"]]["short_lived_blocks"] == 3000
    assert [task["bytes_at_peak"] for task in answer["tasks"] if task["task"] == "thread 2"] == [5000]
    assert (answer["wrappers"], answer["doubts"]) == (["checked_alloc"], [])


def test_only_the_site_that_keeps_leaving_blocks_is_a_leak(shop, lines):
    explanation = api.explain(shop / "new.parquet", None)
    (leak,) = explanation.sites.filter("is_leak").to_dicts()
    assert leak["line"] == lines["label"] and explanation.findings[0].startswith("Leak: label (shop.cpp:")
    assert leak["leak_bytes_per_event"] == pytest.approx(24 / 41, rel=0.15)  # 20 customers make 41 calls


def test_wrappers_can_be_named_and_kept(shop, lines):
    sites = by_line(api.explain(shop / "new.parquet", None, wrappers=["gr?b", "!checked_alloc"]).sites.to_dicts())
    assert sites[lines["grabbed"]]["bytes_at_peak"] == 700
    assert not {lines["grab"], lines["serve"], lines["deliver"]} & sites.keys()


@pytest.mark.skipif(not shutil.which("heaptrack_print"), reason="needs heaptrack")
def test_the_largest_agree_with_heaptrack(shop):
    subprocess.run(["heaptrack", "-o", shop / "theirs", shop / "shop"], check=True, capture_output=True)
    flags = ["--flamegraph-cost-type", "peak", "--print-flamegraph", shop / "theirs-stacks"]
    subprocess.run(["heaptrack_print", *shop.glob("theirs.*"), *flags], check=True, capture_output=True)
    theirs = [line.rsplit(" ", 1) for line in (shop / "theirs-stacks").read_text().splitlines()]
    ours = [line.rsplit(" ", 1) for line in api.explain(shop / "new.parquet", None).folded.splitlines()]
    for function in ("shop::Stock::fill", "shop::list", "extend", "deliver", "grab"):
        held = [
            sum(int(held) for stack, held in lines if re.search(rf"\b{function}\b", stack)) for lines in (ours, theirs)
        ]
        assert held[0] == held[1] > 0
    assert any(stack.endswith(";main;serve;label") for stack, _ in ours)


def test_builds_are_compared_by_name_though_lines_and_addresses_moved(shop):
    explanation = api.explain(shop / "new.parquet", None, against=shop / "old.parquet")
    changed = explanation.changes.filter(explanation.changes["bytes_at_peak_change"] != 0)
    assert changed.select("function", "bytes_at_peak_change").rows() == [("shop::Stock::fill()", 100 * 1000)]
    assert "100,000 bytes higher" in explanation.findings[0] and not explanation.doubts


def test_a_stripped_program_gets_its_names_from_the_right_elf_only(shop, lines):
    subprocess.run(["strip", shop / "shop", "-o", shop / "stripped"], check=True)
    record([str(shop / "stripped")], shop / "stripped.parquet", stacks=True)
    bare, named, wrong = (
        api.explain(shop / "stripped.parquet", None, elf=elf) for elf in (None, shop / "shop", "/bin/sh")
    )
    assert re.fullmatch("0x[0-9a-f]+ in stripped", bare.sites["site"][0]) and not bare.doubts
    assert named.sites["line"][0] == lines["fill"] and not named.doubts
    assert wrong.sites["function"][0] is None and "another build" in wrong.doubts[0]
