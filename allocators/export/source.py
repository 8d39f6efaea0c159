"""The Python behind a routine: its syntax, its comments, and what its names stand for."""

import ast
import builtins
import functools
import io
import sys
import tokenize
from pathlib import Path
from types import FunctionType
from typing import NamedTuple

from allocators.core.names import KERNELS

PACKAGE = Path(__file__).resolve().parents[1]


class Definition(NamedTuple):
    """Where a module-level name is assigned. `file` is None for a value that follows from the settings."""

    file: Path | None
    name: str
    line: int = 0
    comment: str = ""
    hexadecimal: bool = False


class SourceFile:
    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self.tree = path, ast.parse(content)
        self.lines = content.splitlines()
        self._assigned: dict[ast.stmt, set[str]] = {
            statement: assigned_in(statement)
            for statement in self.tree.body
            if isinstance(statement, ast.Assign | ast.AnnAssign)
        }
        self._functions = {
            (node.decorator_list[0].lineno if node.decorator_list else node.lineno, node.name): node
            for node in ast.walk(self.tree)
            if isinstance(node, ast.FunctionDef)
        }
        self._above: dict[int, str] = {}
        self._beside: dict[int, str] = {}
        for token in tokenize.tokenize(io.BytesIO(content).readline):
            text = token.string.lstrip("#").strip()
            if token.type == tokenize.COMMENT and not text.startswith(("noqa", "type:", "fmt:")):
                (self._above if token.line.lstrip().startswith("#") else self._beside)[token.start[0]] = text

    @property
    def built_in(self) -> bool:
        """In a checkout, users' kernels are in the same folder as ours."""
        folder = self.path.parent
        return folder in (PACKAGE / "core", PACKAGE / "mechanisms") or (folder == PACKAGE and self.path.stem in KERNELS)

    @property
    def description(self) -> str:
        return ast.get_docstring(self.tree) or ""

    def comment_on(self, statement: ast.stmt) -> str:
        """The comment lines above a statement, and the comment beside it."""
        first = statement.lineno
        while first - 1 in self._above:
            first -= 1
        last = statement.lineno if hasattr(statement, "body") else statement.end_lineno or statement.lineno
        above = [self._above[line] for line in range(first, statement.lineno)]
        return "\n".join(above + [self._beside[n] for n in range(statement.lineno, last + 1) if n in self._beside])

    def is_hexadecimal(self, node: ast.expr) -> bool:
        return self.lines[node.lineno - 1][node.col_offset :].lower().startswith(b"0x")

    def function_at(self, line: int, name: str) -> ast.FunctionDef | None:
        return self._functions.get((line, name))

    def definition(self, name: str) -> Definition:
        """Follows imports to the assignment."""
        for statement in reversed(self.tree.body):
            if isinstance(statement, ast.ImportFrom):
                origin = getattr(sys.modules.get(statement.module or ""), "__file__", None) or ""
                for alias in statement.names:
                    if name == (alias.asname or alias.name) and origin.endswith(".py") and Path(origin) != self.path:
                        return read_source(origin).definition(alias.name)
            elif name in self._assigned.get(statement, ()):
                numbers = [node for node in ast.walk(statement) if isinstance(node, ast.Constant)]
                hexadecimal = any(map(self.is_hexadecimal, numbers))
                return Definition(self.path, name, statement.lineno, self.comment_on(statement), hexadecimal)
        return Definition(self.path, name)


def read_source(path: str | Path) -> SourceFile:
    return _parse(Path(path).resolve(), Path(path).read_bytes())


@functools.cache
def _parse(path: Path, content: bytes) -> SourceFile:
    return SourceFile(path, content)


def assigned_in(*nodes: ast.AST) -> set[str]:
    names = (part for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def outer_names(function: FunctionType) -> dict[str, object]:
    """All that a function can name besides its locals."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {**vars(builtins), **function.__globals__, **{name: cell.cell_contents for name, cell in cells}}
