"""The error that users see as one line, without a traceback."""


class InputError(Exception):
    """Something the user can mend. The message names the file, the place and the cause."""


def one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"error: {error.filename}: {error.strerror}"
    return f"error: {error}"
