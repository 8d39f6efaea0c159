"""config.yaml and traces/ become a plan, whose keys change with exactly what a job depends on."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from allocators.core.names import BASELINES, KERNELS
from allocators.core.sources import sources_of
from alloclab.config import read_config
from alloclab.errors import InputError
from alloclab.pipeline.plan import load_plan
from alloclab.pipeline.planning import REPLAYED_WITH, files_behind
from support import ROOT


@pytest.fixture
def plan_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("traces").mkdir()

    def plan_for(config, encoding="utf-8"):
        Path("config.yaml").write_bytes(config.encode(encoding))
        return load_plan({})

    return plan_for


def test_the_shipped_config_names_every_allocator():
    assert list(read_config(ROOT / "config.yaml").allocators) == [*KERNELS, *BASELINES]


def test_names_settings_and_sweeps(plan_for):
    plan = plan_for("""
allocators:
  tlsf: {sl_bits: [2, 3]}
  no: {algorithm: first_fit, order: [lifo, fifo], header: [8]}
  pools: {algorithm: fixed_partition, sizes: [16, 1KiB]}
  more: {algorithm: fixed_partition, sizes: [[16], [32, 64]]}
  buddy:
""")
    settings = {entry["name"]: entry["settings"] for entry in plan.allocators}
    assert list(settings) == [
        *("tlsf[sl_bits=2]", "tlsf[sl_bits=3]", "no[order=lifo,header=8]", "no[order=fifo,header=8]"),
        *("pools", "more[sizes=[16]]", "more[sizes=[32,64]]", "buddy"),
    ]
    assert (settings["tlsf[sl_bits=3]"]["sl_bits"], settings["pools"]["sizes"]) == (3, [16, 1024])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("alocators: [tlsf]", "unknown key 'alocators'; did you mean 'allocators'?"),
        ("allocators: [tslf]", "allocators.tslf: unknown allocator 'tslf'; did you mean 'tlsf'?"),
        ("allocators: {a: {algorithm: budy}}", "did you mean 'buddy'?"),
        ("allocators: {tlsf: {slbits: 3}}", "allocators.tlsf: unknown parameter 'slbits'; did you mean 'sl_bits'?"),
        ("allocators: {tlsf: {sl_bits: 9}}", "allocators.tlsf: sl_bits: should be less than or equal to 6, not 9"),
        ("allocators: {tlsf: {sl_bits: yes}}", "sl_bits: should be a number, not True"),
        ("allocators: {tlsf: {sl_bits: []}}", "from 1 to 256 variants"),
        ("allocators:\n  tlsf:\n  tlsf:", "line 3: 'tlsf' is given twice"),
        ("allocators:\n  buddy:\n\ttlsf:", "indent with spaces"),
        ("generators: {g: {sizes: {maks: 9}}}", "generators.g.sizes: unknown key 'maks'; did you mean 'max'?"),
        ("generators: {game: }\narenas: {gaem: 1MiB}", "unknown trace 'gaem'; did you mean 'game'?"),
        ("arenas: {g: 4MB}", "write 4MiB or a number of bytes"),
        ("saturation: {arene: 1MiB}", "saturation: unknown key 'arene'; did you mean 'arena'?"),
        ("target: cortex-m3", "target: unknown target 'cortex-m3'; did you mean"),
        ("target: {word: 2}", "target: a target's word is 4 or 8 bytes, not 2"),
        ("generators: {game: }\ntraces: {gaem: {target: rv32}}", "traces: unknown trace 'gaem'; did you mean 'game'?"),
        ("generators: {game: }\ntraces: {game: {block_header: 8}}", "block_header is for a file"),
        ("traces: {game: {traget: rv32}}", "traces.game: unknown key 'traget'; did you mean 'target'?"),
        ("generators: {game: }\nprograms: {p: [gaem]}", "programs.p: unknown trace 'gaem'; did you mean 'game'?"),
        ("generators: [a, b]\ntraces: {a: {target: rv32}}\nprograms: {p: [a, b]}", "a and b differ in their target"),
        ("limits: {heap: 48KB}", "limits.heap: '48KB' could be decimal or binary"),
        ("- tlsf", "expected keys with values"),
    ],
)
def test_a_mistake_is_named(plan_for, config, message):
    with pytest.raises(InputError, match=f"^config.yaml.*{re.escape(message)}"):
        plan_for(config)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_config_as_windows_saves_it(plan_for, encoding):
    plan = plan_for("# réglages\r\nallocators:\r\n\t- tlsf\r\nstep_budget: 1e6\r\nrepeats: 010\r\n", encoding)
    assert (plan.allocators[0]["name"], plan.config["step_budget"], plan.config["repeats"]) == ("tlsf", 10**6, 10)


def test_two_files_with_one_name_are_both_rejected(plan_for):
    Path("traces/old").mkdir()
    for name in ("app.csv", "old/app.csv.gz", "other.csv"):
        Path("traces", name).touch()
    plan = plan_for("allocators: [tlsf]")
    assert [trace["name"] for trace in plan.prepare.values()] == ["other"]
    assert "traces/app.csv and traces/old/app.csv.gz" in plan.problems[0]["message"]


def test_names_that_only_look_alike_or_like_a_readme_are_traces(plan_for):
    for name in ("app.O2.csv", "app.O3.csv", "readme_parser.csv", "README.txt"):
        Path("traces", name).touch()
    plan = plan_for("allocators: [tlsf]")
    assert [trace["name"] for trace in plan.prepare.values()] == ["app.O2", "app.O3", "readme_parser"]


def test_without_the_extra_one_note_says_how_to_get_it(plan_for, monkeypatch):
    monkeypatch.setattr("alloclab.emulation.toolchain.EXTRA", ("no_such_package",))
    plan = plan_for("allocators: [tlsf]\ntarget: rv32\ngenerators: [a, b]\ntraces: {b: {target: cortex-m0}}")
    assert [(found["severity"], "alloclab[mcu]" in found["message"]) for found in plan.problems] == [("note", True)]
    assert [job["emulated"] for job in plan.analyse.values()] == [{}, {}]


def test_an_absent_baseline_is_a_note(plan_for, monkeypatch):
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    plan = plan_for("allocators: [tlsf, jemalloc]")
    assert [entry["name"] for entry in plan.allocators] == ["tlsf"]
    assert [(found["severity"], found["kind"]) for found in plan.problems] == [("note", "not_installed")]


def test_a_dropped_file_joins_once_and_never_replaces_a_built_in(plan_for):
    Path("allocators").mkdir()
    for name in ("mine.c", "tlsf.c", "named.c", "_helper.c"):
        Path("allocators", name).write_bytes((ROOT / "docs/examples/bump.c").read_bytes())
    plan = plan_for("allocators: {tlsf: , other: {algorithm: allocators/named.c}}")
    assert {entry["name"]: entry["family"] for entry in plan.allocators} == {
        "tlsf": "indexed fit",
        **dict.fromkeys(["other", "mine", "tlsf.c"], "user"),
    }


def test_a_kernel_depends_on_its_mechanisms_and_on_no_other_kernel():
    names = {path.name for path in sources_of(ROOT / "allocators" / "tlsf.py")}
    assert {"tlsf.py", "fits.py", "bins.py", "lists.py", "tags.py", "machine.py"} <= names
    assert not names & {"half_fit.py", "tree.py", "halving.py"}
    assert "halving.py" in {path.name for path in sources_of(ROOT / "allocators" / "slab.py")}


def test_a_results_key_covers_every_file_that_its_job_loads():
    script = "import sys, alloclab.pipeline.replaying, allocators.export.files, alloclab.emulation.board\n"
    script += "print(*(m.__file__ for name, m in sys.modules.items() if name.startswith('alloc')), sep='\\n')"
    pytest.importorskip("unicorn")
    loaded = {
        Path(file).resolve() for file in subprocess.check_output([sys.executable, "-c", script], text=True).split()
    }
    covered = set(files_behind("replaying", *REPLAYED_WITH))
    assert {file for file in loaded - covered if file.name != "__init__.py"} == set()
    assert {"replaying.py", "resident.c", "bridge.c", "calls.c"} <= {file.name for file in covered}
    assert not {"tlsf.py", "pages.py", "tuner.py", "cli.py"} & {file.name for file in covered}
