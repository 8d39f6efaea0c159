"""The machine and the versions behind a timing."""

import functools
import importlib.metadata
import os
import platform
from pathlib import Path

from alloclab import __version__
from alloclab.records.details import Machine


def _cpu_model() -> str:
    """Virtual machines give many processors one name, so the family and model numbers are part of it."""
    first_cpu = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in first_cpu.splitlines())}
    numbers = [f"{key} {facts[key]}" for key in ("cpu family", "model", "CPU implementer", "CPU part") if key in facts]
    name = facts.get("model name", platform.machine())
    return f"{name} ({', '.join(numbers).replace('cpu ', '')})" if numbers else name


@functools.cache
def this_machine() -> Machine:
    return Machine(
        host=platform.node(),
        cpu_model=_cpu_model(),
        cores=os.cpu_count(),
        memory_bytes=os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        system=f"{platform.system()} {platform.release()} {platform.machine()}",
        libc=" ".join(platform.libc_ver()),
        python=platform.python_version(),
        numba=importlib.metadata.version("numba"),
        alloclab=__version__,
    )
