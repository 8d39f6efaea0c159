import pytest

from allocators.core.catalogue import find
from allocators.core.target import parse_target
from alloclab.emulation.toolchain import Toolchain, unavailable
from support import ROOT

if unavailable(parse_target("cortex-m4"), Toolchain()):
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture
def library():
    """A C file under tests/, or a baseline, ready to run in this process."""
    from alloclab.emulation.libraries import Library
    from alloclab.emulation.program import compiler_for, library_program
    from alloclab.emulation.run import not_runnable

    def make(name, target="cortex-m4", compiler=None, budget=10**7, **settings):
        algorithm = find(ROOT / "tests" / name if name.endswith(".c") else name)
        target, toolchain = parse_target(target), Toolchain(compiler=compiler)
        if cause := unavailable(target, toolchain) or not_runnable(algorithm, target, toolchain):
            pytest.skip(cause)
        chosen = compiler_for(algorithm, target, toolchain)
        return Library.of(library_program(algorithm, algorithm.validate(settings), target, chosen), budget, 4096)

    return make
