"""A kernel as C that a user can ship, translated from the kernel's own routines.

entries.py takes the routines through these steps, and files.py sets the result among the public calls of templates/.

    statements.py   reads a routine into the tree of tree.py, with source.py, expressions.py and folding.py
    pruning.py      drops what only the counters and the dead branches used, with tidying.py
    simplifying.py  folds away the calls, arguments and tests that fixed settings leave idle
    trying.py       runs the tree, to find the smallest arena
    widening.py     keeps Python's meaning where a value may not fit an unsigned word, with ranges.py
    printing.py     writes a function as C, with naming.py and layout.py; sections.py picks those that are used
"""

from typing import TYPE_CHECKING, Any

from allocators.export.interface import DEFAULT_PREFIX, CFiles, NotExportable, usage_lines

if TYPE_CHECKING:
    from allocators.export.files import can_export, check_names, export_c

__all__ = ["DEFAULT_PREFIX", "CFiles", "NotExportable", "can_export", "check_names", "export_c", "usage_lines"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the reports get `usage_lines` without the translator.
    if name not in __all__:
        raise AttributeError(name)
    from allocators.export import files

    return getattr(files, name)
