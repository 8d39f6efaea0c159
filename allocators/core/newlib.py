"""newlib-nano's malloc: a baseline that exists only on an emulated microcontroller."""

from dataclasses import dataclass

from allocators.core.algorithm import Algorithm
from allocators.core.errors import NotInstalled
from allocators.core.instance import Build
from allocators.core.kernel import Params, Requests
from allocators.core.target import Target

DESCRIPTION = """The malloc of newlib-nano, which most Cortex-M firmware uses today.

It keeps one list of free blocks in address order, takes the first that fits, and grows through sbrk when none does.
This is the toolchain's own build of it, run on the emulated processor.
"""


@dataclass(frozen=True, kw_only=True)
class NewlibNano(Algorithm):
    def _not_on_the_host(self) -> NotInstalled:
        return NotInstalled(f"{self.name} runs only on an emulated processor; set a target such as cortex-m4")

    def version(self, params: Params) -> str:
        raise self._not_on_the_host()

    def build(self, params: Params, requests: Requests, timed: bool, target: Target | None = None) -> Build:
        raise self._not_on_the_host()


NEWLIB_NANO = NewlibNano(
    name="newlib_nano", description=DESCRIPTION, params=Params, family="sequential fit", worst_case="O(n)"
)
