"""Names for return addresses, against the comments in the source and objdump's list of the calls."""

import re
import shutil
import subprocess

import pytest
from typer.testing import CliRunner

from alloclab.cli import app
from alloclab.errors import InputError
from alloclab.pipeline.planning import make_plan
from alloclab.traces import symbols
from alloclab.traces.side import Frame
from alloclab.traces.symbols import name_frames

pytestmark = pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs arm-none-eabi-gcc")


@pytest.fixture
def link(programs, tmp_path):
    def link(name, *flags, prefix="arm-none-eabi-"):
        """An image, and its return addresses as its processor would log them."""
        thumb = bool(prefix) and "-marm" not in flags
        common = ["-O2", "-nostdlib", "-static", "-ffunction-sections", "-Wl,--gc-sections", *flags]
        chip = ["-mcpu=cortex-m4", "-mthumb", "-Wl,-Ttext=0x40"] if thumb else []
        subprocess.run([f"{prefix}gcc", *common, *chip, programs / "firmware.c", "-o", tmp_path / name], check=True)
        listing = subprocess.check_output([f"{prefix}objdump", "-d", "--no-show-raw-insn", tmp_path / name], text=True)
        returns = re.findall(r"\t(?:blx?|call)\s.*\n *([0-9a-f]+):", listing)
        return tmp_path / name, [Frame(int(address, 16) | thumb) for address in returns]

    return link


def places(frames, elf):
    names, doubts = name_frames(frames, {}, elf)
    return [[(one.function, one.line) for one in names[frame]] for frame in frames], doubts


@pytest.mark.parametrize("tool", ["", "llvm-"])
@pytest.mark.parametrize("flags", [["-g"], ["-gdwarf-4"], ["-g", "-marm", "-mcpu=cortex-r5"]], ids=" ".join)
def test_function_line_and_inlined_frames(link, lines, monkeypatch, tool, flags):
    if not shutil.which(f"{tool}addr2line"):
        pytest.skip("needs this addr2line")
    monkeypatch.setattr(symbols, "_TOOL_PREFIXES", (tool,))
    elf, frames = link("app.elf", *flags)
    found, doubts = places(frames, elf)
    assert not doubts
    assert sorted(found) == [
        [("_start", lines["_start"])],
        [("enqueue", lines["enqueue"]), ("worker", lines["inlined"])],
        [("worker", lines["worker"])],
    ]


@pytest.mark.parametrize("prefix", ["arm-none-eabi-", ""])
def test_another_build_is_noticed_and_gives_no_names(link, prefix):
    (own, frames), (later, _) = link("a", "-g", prefix=prefix), link("b", "-g", "-DLATER_BUILD", prefix=prefix)
    assert places(frames, own)[1] == []
    found, (doubt,) = places(frames, later)
    assert found == [[(None, None)]] * 3 and doubt.startswith(f"{later} is from another build")


def test_without_debug_information_or_tools_the_symbols_still_give_functions(link, monkeypatch):
    elf, frames = link("app.elf")
    expected = [[("worker", None)], [("worker", None)], [("_start", None)]]
    assert places(frames, elf) == (expected, [])
    monkeypatch.setenv("PATH", "")
    found, (doubt,) = places(frames, elf)
    assert found == expected and "install binutils" in doubt


def test_a_stripped_function_is_not_given_its_neighbours_name(link):
    elf, frames = link("app.elf")
    subprocess.run(["arm-none-eabi-strip", "-N", "worker", elf], check=True)
    assert places(frames, elf)[0] == [[(None, None)], [(None, None)], [("_start", None)]]


def test_a_file_that_is_no_elf_gets_one_message(link, tmp_path):
    elf, frames = link("app.elf", "-g")
    (tmp_path / "app.hex").write_text(":020000040800F2\n")
    (tmp_path / "cut.elf").write_bytes(elf.read_bytes()[:3000])
    for name, cause in (("app.hex", "not a whole ELF"), ("cut.elf", "not a whole ELF"), ("gone.elf", "no such file")):
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            name_frames(frames, {}, tmp_path / name)


def test_a_projects_elf_names_a_log_and_hostile_symbols_stay_text(link, tmp_path, monkeypatch):
    elf, frames = link("app.elf")
    subprocess.run(["arm-none-eabi-objcopy", "--redefine-sym", "worker=a\x1b[2J\nb.c:7\n0x40\n<b>", elf], check=True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "traces").mkdir()
    rows = (f"alloc,{key},{100 * key},{frame.address:#x}\n" for key, frame in enumerate(frames, 1))
    (tmp_path / "traces" / "board.csv").write_text("op,id,size,caller\n" + "".join(rows))
    command = ["explain", "traces/board.csv", "--no-replay"]
    assert "--elf FILE" in CliRunner().invoke(app, command).output

    (tmp_path / "config.yaml").write_text("elf: app.elf\nallocators: [tlsf]")
    shown, planned = CliRunner().invoke(app, command).output, make_plan({}).key
    assert re.search(r"300 +50.0% +2  a \[2J b.c:7 0x40 <b>\n", shown) and "1  _start\n" in shown
    link("app.elf", "-g")
    assert make_plan({}).key != planned
