"""Writing the folder: whole files only, and no file deleted but one that we wrote and nobody has changed."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from allocators.core.files import write_atomically

MANIFEST = ".alloclab-files.json"
INDEX = "index.html"
PARTIAL = "." + "[0-9a-f]" * 32 + ".partial"  # what a killed write_atomically leaves


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


class Folder:
    """Gathers the files, then writes those that changed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._files: dict[str, bytes] = {}
        self._recipes: dict[str, str] = {}
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            self._written = {str(name): list(hashes) for name, hashes in manifest["written"].items()}
            self._made_from = dict(manifest["made_from"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            self._written, self._made_from = {}, {}

    def add(self, name: str, content: str) -> None:
        self._files[name] = content.encode()

    def made_from(self, name: str, recipe: str) -> bytes | None:
        """The file that is there, if it was made from this `recipe` and has not changed since."""
        there = self._read(name)
        return (
            there if there is not None and self._made_from.get(name) == _hash(recipe.encode()) + _hash(there) else None
        )

    def add_costly(self, name: str, recipe: str, make: Callable[[], str]) -> None:
        """Keeps the file that is there if it was made from the same `recipe`."""
        self._files[name] = self.made_from(name, recipe) or make().encode()
        self._recipes[name] = _hash(recipe.encode()) + _hash(self._files[name])

    def write(self) -> None:
        new = {name: [_hash(content)] for name, content in self._files.items()}
        # Noted first, so that the build after a killed one still knows every file of ours.
        self._note({name: sorted({*self._written.get(name, []), *new.get(name, [])}) for name in self._written | new})
        for name, content in self._files.items():
            if name != INDEX and self._read(name) != content:
                write_atomically(self.path / name, content)
        for name in self._written.keys() - new.keys():
            there = self._read(name)
            inside = not Path(name).is_absolute() and ".." not in Path(name).parts
            if inside and there is not None and _hash(there) in self._written[name]:
                (self.path / name).unlink()
                with suppress(OSError):  # a folder goes only if that left it empty
                    for parent in Path(name).parents[:-1]:
                        (self.path / parent).rmdir()
        for parent in {(self.path / name).parent for name in new}:
            for leftover in parent.glob(PARTIAL):
                leftover.unlink(missing_ok=True)
        self._note(new)
        write_atomically(self.path / INDEX, self._files[INDEX])

    def _note(self, written: dict[str, list[str]]) -> None:
        manifest = {"written": written, "made_from": self._recipes}
        write_atomically(self.path / MANIFEST, json.dumps(manifest, sort_keys=True))

    def _read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except OSError:
            return None
