"""One recording from start to finish: run the command, then decide which log becomes which trace."""

import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from alloclab.errors import InputError
from alloclab.traces.record.launch import signals_relayed, start
from alloclab.traces.record.problems import find_problems
from alloclab.traces.record.shims import preloadable_shim, why_not_loaded
from alloclab.traces.record.spool import Launch, Log, Spool

if TYPE_CHECKING:
    from alloclab.traces.record.outputs import Outputs

_STRAGGLER_SECONDS = 1.0


@dataclass(frozen=True)
class Recording:
    exit_status: int  # 128 + the signal, if one killed the command
    traces: list[tuple[Path, int]]  # each file and its number of events, the command's own first
    notes: list[str]


def record(command: list[str], output: Path, stacks: bool = False) -> Recording:
    """Run `command`; write its trace to `output`, and the traces of the programs it starts beside that."""
    if not command:
        raise InputError("no command to record: give one after --")
    if sys.platform != "linux":
        raise InputError("recording works on Linux only")
    _check_output(output)
    programs: list[subprocess.Popen[bytes]] = []
    try:
        with (
            preloadable_shim(stacks) as shim,
            signals_relayed(programs),
            tempfile.TemporaryDirectory(prefix="alloclab-record-", ignore_cleanup_errors=True) as folder,
        ):
            spool = Spool(Path(folder).absolute())
            started_ns = time.monotonic_ns()
            program = start(command, shim, spool.folder)
            programs.append(program)
            # Imported this late so that pyarrow loads while the program runs.
            from alloclab.traces.record.drafts import Drafts
            from alloclab.traces.record.outputs import Outputs

            with Drafts(output.parent, started_ns, stacks) as drafts:
                drafts.follow(program, spool)
                _wait_for_stragglers(spool)
                return _collect(spool, command, program, output, Outputs(output, drafts))
    except OSError as error:
        place = f": {error.filename}" if error.filename else ""
        raise InputError(f"{output}: the recording could not be saved: {error.strerror or error}{place}") from error


def _check_output(output: Path) -> None:
    """Fail before the program runs rather than after."""
    try:
        if output.is_dir():
            raise InputError(f"{output}: is a folder; name a file, such as {output / 'app.parquet'}")
        if output.suffix.lower() != ".parquet" or output.name.startswith("."):
            raise InputError(f"{output}: a recording is a Parquet file; name it like app.parquet")
        output.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from error


def _wait_for_stragglers(spool: Spool) -> None:
    """After Ctrl-C, children may take a moment longer to end than their parent."""
    deadline = time.monotonic() + _STRAGGLER_SECONDS
    while spool.has_writers() and time.monotonic() < deadline:
        time.sleep(0.02)


def _collect(
    spool: Spool, command: list[str], program: subprocess.Popen[bytes], output: Path, outputs: "Outputs"
) -> Recording:
    killed_by = -program.returncode if program.returncode < 0 else None
    exit_status = 128 + killed_by if killed_by else program.returncode
    logs_begun = spool.logs_begun()
    logs = spool.logs()
    without_room = max(0, logs_begun - len(logs))
    unrecorded = spool.unrecorded_launches(logs)
    main, no_main_because = _main_log(command[0], program.pid, logs, unrecorded, without_room)
    kept = [log for log in logs if not log.only_frees()]
    if not main and all(log.header.pid == program.pid for log in kept):
        message = f"nothing was recorded: {no_main_because}"
        if output.exists():
            message += f"; {output} is an earlier file"
        if exit_status == 0:
            raise InputError(message)
        return Recording(exit_status, [], [message])

    traces: list[tuple[Path, int]] = []
    notes: list[str] = []
    affected: dict[str, list[Path]] = {}  # a script forks many times, and one line tells of them all

    def save(log: Log, path: Path, command_line: str, killed_by: int | None = None) -> None:
        problems = find_problems(log, killed_by)
        outputs.write(log, path, command_line, problems)
        traces.append((path, log.header.events))
        for problem in problems:
            affected.setdefault(problem["message"], []).append(path)

    # The main trace goes first: if it cannot be saved, the earlier recording stays whole.
    if main:
        save(main, output, shlex.join(command), killed_by)
    else:
        notes.append(f"{output} was not written: {no_main_because}")
    for path in outputs.remove_earlier_recording(keep_main=main is not None):
        notes.append(f"{path} is not part of this recording, and was left as it is")
    for log in kept:
        if log is not main:
            save(log, outputs.name_child(log.program), log.command)
    for message, (first, *others) in affected.items():
        notes.append(f"{first} and {len(others)} more: {message}" if others else f"{first}: {message}")
    if main and any(log.header.pid == program.pid and log is not main for log in logs):
        notes.append(f"{output} holds the calls of {main.program}, which {command[0]} became through exec")
    return Recording(exit_status, traces, notes + _missing_children(program.pid, logs, kept, unrecorded, without_room))


def _main_log(
    name: str, pid: int, logs: list[Log], unrecorded: list[Launch], without_room: int
) -> tuple[Log | None, str]:
    """The log of the last program that the command's process ran, or why there is none."""
    own_logs = [log for log in logs if log.header.pid == pid]
    unseen = [launch.program for launch in unrecorded if launch.pid == pid]
    if unseen or not own_logs:
        no_room = f"there was no room for its log in {tempfile.gettempdir()}; TMPDIR chooses that folder"
        name = unseen[-1] if unseen else name
        return None, f"{name}: {no_room if without_room else why_not_loaded(name)}"
    last = own_logs[-1]
    if last.only_frees():
        return None, f"{last.program} allocated nothing through malloc (it may have an allocator of its own built in)"
    return last, ""


def _missing_children(
    pid: int, logs: list[Log], kept: list[Log], unrecorded: list[Launch], without_room: int
) -> list[str]:
    notes = []
    if without_room:
        notes.append(f"{without_room} process(es) have no trace: they could not write to {tempfile.gettempdir()}")
    for name in dict.fromkeys(launch.program for launch in unrecorded if launch.pid != pid):
        notes.append(f"{name} has no trace" + ("" if without_room else f": {why_not_loaded(name)}"))
    numbers_kept = {log.number for log in kept}
    idle = sorted({log.program for log in logs if log.number not in numbers_kept and log.header.pid != pid})
    if idle:
        notes.append(f"processes that allocated nothing during the recording have no trace: {', '.join(idle)}")
    return notes
