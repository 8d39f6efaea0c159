"""alloclab check."""

import os
import sys
from collections.abc import Iterator

from allocators.core.conformance import Trial, trials
from allocators.core.kernel import Requests
from allocators.core.shrinking import first_failure
from alloclab.commands.choosing import choose, choose_target
from alloclab.commands.terminal import NOT_OK, progress


def check_allocator(name: str, assignments: list[str], seed: int, rounds: int, target: str | None = None) -> int:
    algorithm, params = choose(name, assignments)
    build = algorithm.build(params, Requests(), False, choose_target(target))
    if build.preload and os.environ.get("LD_PRELOAD") != build.file:
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], {**os.environ, "LD_PRELOAD": build.file})
    suite = list(trials(seed, rounds))
    with progress(f"Checking {name}", "trials", len(suite)) as advance:

        def counted() -> Iterator[Trial]:
            for done, trial in enumerate(suite):
                advance(done)
                yield trial

        failure = first_failure(build, counted())
    if failure is None:
        print(f"{name} passed: {sum(len(trial.calls) for trial in suite):,} random calls in {len(suite)} heaps.")
        return 0
    print(f"{name} failed: {failure.cause}.")
    print(f"Shortest failing sequence found, in an arena of {failure.trial.arena_bytes:,} bytes:")
    print("\n".join(f"  {call}" for call in failure.trial.calls) or "  (creating the heap)")
    return NOT_OK
