"""The C file that makes firmware log its heap calls."""

import re
from pathlib import Path

from allocators.core.files import atomic_output
from alloclab.errors import InputError

SOURCE = Path(__file__).with_name("heap_log.c")
OWN_HEADER = r'#include "((?:ring|lines)\.h)"\n'  # written in place, so that the firmware gains one file


def write_logger(output: Path) -> None:
    """Copy the C file to `output`. A different file there may hold the user's changes, so it is left alone."""
    text = re.sub(OWN_HEADER, lambda found: SOURCE.with_name(found[1]).read_text(), SOURCE.read_text()).encode()
    try:
        if output.is_dir():
            raise InputError(f"{output}: is a folder; name a file, such as {output / SOURCE.name}")
        if output.exists() and output.stat().st_size and output.read_bytes() != text:
            raise InputError(f"{output}: exists and has other content; remove it, or choose another name")
        with atomic_output(output) as partial:
            partial.write_bytes(text)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
