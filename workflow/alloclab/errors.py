"""The error that users see as one line, without a traceback."""


class InputError(Exception):
    """Something the user can mend. The message names the file, the place and the cause."""
