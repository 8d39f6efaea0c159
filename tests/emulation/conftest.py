from types import SimpleNamespace

import pytest

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.emulation.toolchain import Toolchain, unavailable
from alloclab.replay.limits import Limits
from alloclab.replay.run import Run
from support import ROOT

if unavailable(parse_target("cortex-m4"), Toolchain()):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture
def library(monkeypatch):
    """A C file under tests/, or a baseline, ready to run in this process."""
    from alloclab.emulation.heaps import EmulatedBuild
    from alloclab.emulation.program import compiler_for, library_program
    from alloclab.emulation.run import not_runnable

    monkeypatch.setattr(EmulatedBuild, "needs_child", False)

    def make(name, target="cortex-m4", compiler=None, budget=10**7, **settings):
        algorithm = find(ROOT / "tests" / name if name.endswith(".c") else name)
        target, toolchain, params = parse_target(target), Toolchain(compiler=compiler), algorithm.validate(settings)
        if cause := not_runnable(algorithm, target, toolchain):
            pytest.skip(cause)
        program = library_program(algorithm, params, target, compiler_for(algorithm, target, toolchain))
        build = EmulatedBuild.of(program, budget).located(4096)

        def on(trace):
            return Run(trace, algorithm, params, 4096, Limits(budget), target, on_target=build)

        return SimpleNamespace(program=program, heap=build.open, on=on)

    return make
