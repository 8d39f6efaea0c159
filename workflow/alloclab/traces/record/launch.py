"""Start a command with the shim preloaded, and stay alive through the signals that end it."""

import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alloclab.errors import InputError
from alloclab.traces.record.shims import preloadable_shim as preloadable_shim  # it was released under this name

_KEYBOARD_SIGNALS = (signal.SIGINT, signal.SIGQUIT)
_RELAY_DELAY_SECONDS = 0.5


def start(command: list[str], shim: Path, spool: Path) -> subprocess.Popen[bytes]:
    # The shim goes first, so that it sees each call before an allocator that the user preloads.
    preload = ":".join(filter(None, [str(shim), os.environ.get("LD_PRELOAD")]))
    environment = {**os.environ, "LD_PRELOAD": preload, "ALLOCLAB_SPOOL": str(spool)}
    try:
        return subprocess.Popen(command, env=environment, close_fds=False)
    except FileNotFoundError as error:
        cause = (
            "its interpreter was not found" if "/" in command[0] and Path(command[0]).exists() else "command not found"
        )
        raise InputError(f"{command[0]}: {cause}") from error
    except OSError as error:
        raise InputError(f"{command[0]}: cannot be run: {error.strerror}") from error


@contextmanager
def signals_relayed(programs: list[subprocess.Popen[bytes]]) -> Iterator[None]:
    """Within the block, a signal that would end this process ends only `programs`, so that their traces get written."""

    def send(number: int) -> None:
        for program in programs:
            program.send_signal(number)

    def relay(number: int, _frame: object) -> None:
        if number in _KEYBOARD_SIGNALS and _is_in_foreground():
            return  # the terminal has sent it to the program too
        # It may have gone to the whole process group: the program gets time to act on it before it gets a second.
        timer = threading.Timer(_RELAY_DELAY_SECONDS, send, [number])
        timer.daemon = True
        timer.start()

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (*_KEYBOARD_SIGNALS, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # under nohup the program must inherit SIG_IGN
                previous[number] = signal.signal(number, relay)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _is_in_foreground() -> bool:
    try:
        with Path("/dev/tty").open("rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
