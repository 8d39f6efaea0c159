"""The files that a module is built from, found by reading its imports, and how they are loaded and counted."""

import ast
import functools
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

PACKAGE_PARENT = Path(__file__).resolve().parents[2]
IMPORT = re.compile(r"(?:^|[;:])[ \t]*(?:from[ \t.]+([\w.]*)[ \t]+)?import\b[ \t]*(\((?:#.*|[^)#])*|[^;\n]*)", re.M)


class _SourceOnlyLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


@contextmanager
def imports_from_source(*folders: Path) -> Iterator[None]:
    """Import kernels, mechanisms and what is in `folders` without .pyc files, which are matched by size and second.

    An edit that they missed would put old code in our cache under the new source's name, for good.
    """
    package = Path(__file__).parents[1]
    paths = [str(folder) for folder in (package, package / "mechanisms", *folders)]
    sys.path_importer_cache.update({path: FileFinder(path, (_SourceOnlyLoader, [".py"])) for path in paths})
    try:
        yield
    finally:
        for path in paths:
            sys.path_importer_cache.pop(path, None)


def source_file(module: str) -> Path:
    """Where a module is, without importing it."""
    spec = importlib.util.find_spec(module)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin)


def sources_of(file: Path) -> list[Path]:
    """`file` and all that it imports, directly or not, from `allocators`, its own package or its own folder."""
    file = file.resolve()
    # Only these two packages: in an installed copy, their parent holds numba and all else too.
    packages, folder = {"allocators": PACKAGE_PARENT}, file.parent
    while (folder / "__init__.py").exists():
        package, folder = folder.name, folder.parent
        if not (folder / "__init__.py").exists():
            packages.setdefault(package, folder)
    found = [str(file)]
    for source in found:
        for module in _imports(Path(source).read_bytes()):
            roots = dict.fromkeys([packages.get(module.partition(".")[0], file.parent), file.parent])
            candidates = (f"{root}/{module.replace('.', '/')}.py" for root in roots)
            found += [path for path in candidates if path not in found and os.access(path, os.R_OK)]
    return [Path(path) for path in found]


@functools.cache
def _imports(source: bytes) -> list[str]:
    """Every job and child needs these, and parsing would take ten times as long. One too many does no harm."""
    modules: list[str] = []
    for package, names in IMPORT.findall(re.sub(r"\\\r?\n", " ", source.decode("utf-8-sig", "replace"))):
        listed = [words[0] for name in re.sub(r"#.*|[()]", "", names).split(",") if (words := name.split())]
        modules += [package, *(f"{package}.{name}" for name in listed)] if package else listed
    return modules


@functools.cache
def code_lines(file: Path) -> int:
    """Lines of a Python or C file that are not blank, comments, docstrings or imports."""
    source = file.read_text(errors="replace")
    if file.suffix != ".py":
        return sum(bool(line.strip()) for line in re.sub(r"/\*.*?\*/|//[^\n]*", "", source, flags=re.S).splitlines())
    lines = source.splitlines()
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom) or (
            isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ):
            for number in range(node.lineno - 1, node.end_lineno or node.lineno):
                lines[number] = ""
    return sum(bool(line.strip()) and not line.lstrip().startswith("#") for line in lines)
