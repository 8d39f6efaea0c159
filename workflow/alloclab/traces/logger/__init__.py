"""The C file that makes firmware print its heap calls."""

from pathlib import Path

from allocators.core.files import atomic_output
from alloclab.errors import InputError

SOURCE = Path(__file__).with_name("heap_log.c")


def write_logger(output: Path) -> None:
    """Copy the C file to `output`. A different file there may hold the user's changes, so it is left alone."""
    text = SOURCE.read_bytes()
    try:
        if output.is_dir():
            raise InputError(f"{output}: is a folder; name a file, such as {output / SOURCE.name}")
        if output.exists() and output.stat().st_size and output.read_bytes() != text:
            raise InputError(f"{output}: exists and has other content; remove it, or choose another name")
        with atomic_output(output) as partial:
            partial.write_bytes(text)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
