"""What the readers of tools' logs do alike with lines that they cannot use."""

import re

import numpy as np

from alloclab.traces.readers.patterns import Lines
from alloclab.traces.source import Source, quoted

# Lines that a chip's ROM or an RTOS prints before anything is allocated.
BANNER = re.compile(r"rst:0x\w+ \(|ets [A-Z][a-z]{2} +\d+ \d+|ESP-ROM:|rst cause:|\*\*\* Booting |^Rebooting\.\.\.")
ESP_DUMP = re.compile(
    r"\d bytes \(@ 0x\w+[^)\n]{0,20}\) allocated CPU|\d allocations trace \(\d+ entry|= Heap Trace: \d+ records"
)


def refuse_damaged(lines: Lines, damaged: np.ndarray, expected: str, source: Source) -> None:
    """A line that starts as a call and is none. Only a last line without a line break has an excuse."""
    if not damaged.any():
        return
    row = int(damaged.argmax())
    if not lines.chunk.unterminated:
        raise source.error(f"{quoted(lines.whole(row))} is not {expected}; mend or remove the line", lines.numbers[row])
    source.note("cut_line", lines.numbers[row])


def skip_foreign(lines: Lines, foreign: np.ndarray, source: Source) -> None:
    """Lines that something else wrote, such as the program itself."""
    if not foreign.any():
        return
    row = int(foreign.argmax())
    if lines.chunk.unterminated:
        source.note("cut_line", lines.numbers[row])
    else:
        message = f"a line that is not an allocation call, such as {quoted(lines.whole(row))}; skipped"
        source.note_all("skipped_line", lines.numbers[foreign], message)
