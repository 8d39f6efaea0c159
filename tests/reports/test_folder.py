"""What a rebuild keeps, removes and survives."""

import errno
from pathlib import Path

import pytest

from alloclab.reports.folder import Folder
from alloclab.reports.names import file_stems
from reports.samples import Sample


def write(path, **pages):
    folder = Folder(path)
    for name, content in pages.items():
        folder.add(f"{name}.html", content)
    folder.write()


def test_pages_of_what_was_removed_go_and_the_users_files_stay(tmp_path):
    def build(*names):
        sample = Sample()
        for name in names:
            sample.trace(name)
            sample.allocator(name)
            sample.sized(name, name, 1_100_000, 20.0)
        return sample.built(tmp_path)

    folder = build("kept", "gone")
    assert (folder / "charts/gone.heap-and-speed.svg").exists()
    (folder / "traces/copy.html").write_bytes((folder / "traces/gone.html").read_bytes())
    (folder / "charts/mine.svg").write_text("<svg/>")
    build("kept")
    assert not list(folder.rglob("gone*"))
    assert {path.name for path in folder.glob("*/*.html")} == {"kept.html", "copy.html"}
    assert (folder / "charts/mine.svg").exists()


def test_a_page_that_the_user_changed_is_not_deleted(tmp_path):
    write(tmp_path, index="1", old="ours")
    (tmp_path / "old.html").write_text("annotated")
    write(tmp_path, index="2")
    assert (tmp_path / "old.html").read_text() == "annotated"


def test_a_full_disk_leaves_whole_pages_and_the_next_build_tidies_up(tmp_path, monkeypatch):
    write(tmp_path, index="old index", page="old page")
    write_bytes = Path.write_bytes

    def fill_up(path, content):
        write_bytes(path, content[:3] if content == b"new page" else content)
        if content == b"new page":
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched, pytest.raises(OSError, match="No space"):
        patched.setattr(Path, "write_bytes", fill_up)
        write(tmp_path, index="new index", extra="extra", page="new page")
    pages = {path.stem: path.read_text() for path in tmp_path.glob("*.html")}
    assert pages == {"index": "old index", "page": "old page", "extra": "extra"}
    (tmp_path / f".{'a' * 32}.partial").write_text("left by a kill")
    write(tmp_path, index="last")
    assert {path.name for path in tmp_path.iterdir()} == {"index.html", ".alloclab-files.json"}


def test_a_costly_file_is_made_again_only_if_its_recipe_or_its_bytes_changed(tmp_path):
    def build(recipe, content):
        folder = Folder(tmp_path)
        folder.add("index.html", "")
        folder.add_costly("chart.svg", recipe, lambda: content)
        folder.write()
        return (tmp_path / "chart.svg").read_text()

    assert [build("a", "first"), build("a", "second"), build("b", "third")] == ["first", "first", "third"]
    (tmp_path / "chart.svg").write_text("damaged")
    assert build("b", "fourth") == "fourth"


def test_file_names_are_plain_where_they_can_be_and_always_distinct():
    names = ["tlsf", "TLSF", "Game-1.2", "tlsf[sl_bits=3]", "tlsf(sl_bits=3)", "../x", "..", "я", "ю", "x" * 300]
    stems = file_stems(names)
    assert (stems["tlsf"], stems["Game-1.2"]) == ("tlsf", "Game-1.2")
    assert len({stem.lower() for stem in stems.values()}) == len(names)
    assert all(stem.isascii() and len(stem) < 100 and "/" not in stem and stem[0] != "." for stem in stems.values())
