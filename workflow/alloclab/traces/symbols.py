"""Give return addresses their function, file and line, with addr2line and c++filt from LLVM or binutils."""

import os
import posixpath
import re
import shutil
import subprocess
from collections import defaultdict
from collections.abc import Collection, Container, Sequence
from pathlib import Path

from alloclab.errors import InputError
from alloclab.traces.elf_code import Code, open_code
from alloclab.traces.side import Frame, Modules, Stack

_TOOL_PREFIXES = ("llvm-", "", "arm-none-eabi-", "riscv64-unknown-elf-", "riscv32-esp-elf-", "xtensa-esp-elf-")
_CALL = re.compile(r"(.*?)\n([^\n]*):(\d+|\?)(?: \(discriminator \d+\))?\n", re.DOTALL)  # a name may hold a newline
_CLONE = re.compile(r"(\.(constprop|isra|part|cold|lto_priv|llvm|localalias)(\.\d+)?)+$")
_STRAY_SHARE = 0.1  # of the addresses: a garbled line, or a task's made-up return address

Place = tuple[str | None, str | None, int | None]  # function, file, line
Named = dict[tuple[int | None, str | None, str | None], Stack]  # by address, module and build id


def _run(name: str, arguments: list[str], lines: list[str]) -> str | None:
    """The output of the first such tool that is installed and succeeds."""
    for tool in filter(None, (shutil.which(prefix + name) for prefix in _TOOL_PREFIXES)):
        given, offline = "".join(f"{line}\n" for line in lines).encode(), os.environ | {"DEBUGINFOD_URLS": ""}
        done = subprocess.run([tool, *arguments], input=given, capture_output=True, env=offline)
        if done.returncode == 0:
            return done.stdout.decode(errors="backslashreplace")
    return None


def _demangled(names: set[str]) -> dict[str, str]:
    """Each of the two tools knows names that the other does not. Rust's hash would differ from build to build."""
    plain = {name: name for name in names}
    for tool in ("c++filt", "cxxfilt"):
        if mangled := [name for name in names if re.fullmatch(r"_[ZR][\w$.]+", plain[name])]:
            plain |= zip(mangled, (_run(tool, [], mangled) or "").splitlines(), strict=False)
    return {name: re.sub("::h[0-9a-f]{16}$", "", words) for name, words in plain.items()}


def _places(path: Path, code: Code, calls: list[int], doubts: list[str]) -> dict[int, list[Place]]:
    """For each call, the inlined functions and then the one that holds them."""
    symbols = {call: _CLONE.sub("", code.function_at(call) or "") for call in calls}
    asked = [hex(call) for call in calls if "\n" not in symbols[call]]  # such a name could pass for other answers
    text = _run("addr2line", ["-a", "-f", "-i", "-e", str(path.absolute())], asked)
    if text is None:
        doubts.append(f"{path}: no addr2line here could read it, so files and lines are missing; install binutils")
    parts = re.split(r"(?m)^(0x[0-9a-f]+)\n", text or "")
    answers = {int(address, 16): answer for address, answer in zip(parts[1::2], parts[2::2], strict=True)}
    shadowed, found = code.shadowed_lines(calls), dict[int, list[Place]]()
    for call in calls:
        symbol = symbols[call] or None
        places: list[Place] = [
            (symbol if function == "??" else _CLONE.sub("", function), file, int(line.strip("?") or 0) or None)
            for function, file, line in _CALL.findall(answers.get(call, ""))
        ]
        if call in shadowed:
            agrees = places and places[-1][0] == symbol
            places = [(places[0][0], *shadowed[call]), *places[1:]] if agrees else [(symbol, *shadowed[call])]
        found[call] = places if any(line for _, _, line in places) else [(symbol, None, None)]
    plain = _demangled({function for places in found.values() for function, _, _ in places if function})
    return {
        call: [
            (name and plain[name], posixpath.normpath(file) if file and file != "??" else None, line)
            for name, file, line in places
        ]
        for call, places in found.items()
    }


def _own_addresses(path: Path, code: Code, addresses: set[int], doubts: list[str]) -> set[int]:
    """With no build id to go by, a file is known by having a call just before each return address."""
    follows = {address: code.follows_call(code.without_thumb_bit(address)) for address in addresses}
    good = {address for address, answer in follows.items() if answer}
    bad = sorted(address for address, answer in follows.items() if answer is False)  # the rest may be in a ROM
    if not good or len(bad) > _STRAY_SHARE * len(addresses):
        strays = bad or sorted(addresses)
        doubts.append(
            f"{path} is from another build, so its names are not used: {len(addresses) - len(good):,} of the trace's "
            f"{len(addresses):,} return addresses, such as {strays[0]:#x}, do not follow a call in it"
        )
        return set()
    if bad:
        doubts.append(f"{path} may be from another build: the return address {bad[0]:#x} does not follow a call in it")
    return good


def _name_module(
    path: Path, build_id: str | None, addresses: set[int], doubts: list[str], is_module: bool
) -> dict[int, list[Place]]:
    with open_code(path) as code:
        if build_id and build_id != code.build_id:
            ids = f"its build id is {code.build_id or 'missing'}, and the trace's is {build_id}"
            doubts.append(f"{path} is from another build, so its names are not used: {ids}")
            return {}
        # mtrace counts from the start of the image, even in a program that is linked at a fixed address.
        base = code.base if is_module and min(addresses) < code.base else 0
        addresses = {address + base for address in addresses}
        addresses = addresses if build_id else _own_addresses(path, code, addresses, doubts)
        calls = {address: code.without_thumb_bit(address) - 1 for address in addresses}
        places = _places(path, code, sorted(set(calls.values())), doubts) if calls else {}
    return {address - base: places[call] for address, call in calls.items()}


def _module_of(elf: Path, modules: Modules, used: Sequence[str | None], doubts: list[str]) -> list[str | None]:
    """The module that the user's file stands for. None is that of bare addresses."""
    with open_code(elf) as code:
        same_build = [module for module in used if module and code.build_id and modules.get(module) == code.build_id]
    matches = same_build or [module for module in used if module and Path(module).name == elf.name]
    if not matches and None not in used and used:
        doubts.append(f"{elf} is from another build, so its names are not used: the trace has no module like it")
    return [*matches] or [None]


def name_frames(
    frames: Collection[Frame],
    modules: Modules,
    elf: Path | None = None,
    only: Container[str] | None = None,
    named: Named | None = None,
) -> tuple[dict[Frame, Stack], list[str]]:
    """Each frame with its name and the frames inlined in it, wherever they can be had; and the doubts about them.

    `only` limits the modules that are read. `named` carries what was found from one call to the next.
    """

    def key(address: int | None, module: str | None) -> tuple[int | None, str | None, str | None]:
        return address, module, modules.get(module or "")

    doubts, named = list[str](), {} if named is None else named
    known = {key(*frame[:2]) for frame in frames if frame.line} | named.keys()
    unnamed = defaultdict[str | None, set[int]](set)
    for frame in frames:
        if frame.address is not None and 0 < frame.address < 2**63 and key(*frame[:2]) not in known:
            unnamed[frame.module].add(frame.address)
    given = _module_of(elf, modules, [*{frame.module for frame in frames if frame.address}], doubts) if elf else []
    for module, addresses in sorted(unnamed.items(), key=lambda entry: entry[0] or ""):
        path = elf if module in given else Path(module) if module and (only is None or module in only) else None
        said: list[str] = []
        try:
            found = _name_module(path, modules.get(module or ""), addresses, said, bool(module)) if path else {}
        except InputError as error:
            if module in given:
                raise
            found, said = {}, [f"{error}, so its functions have no names; --elf gives a copy of it"]
        for address, places in found.items():
            named[key(address, module)] = tuple(Frame(address, module, *place) for place in places if any(place))
        # A file that has since been rebuilt or removed is no loss if the trace came with its names.
        if module in given or not any(frame.function for frame in frames if frame.module == module):
            doubts += said
    return {frame: named.get(key(*frame[:2])) or (frame,) for frame in frames}, doubts
