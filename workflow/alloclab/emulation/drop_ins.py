"""The instructions and flash of a drop-in: that very file, with its statistics, checks and calls of the lock."""

from allocators.core.errors import AllocatorError
from allocators.export import export_c
from allocators.export.interface import Form
from alloclab.emulation.compilers import NATIVE
from alloclab.emulation.counting import count_instructions
from alloclab.emulation.heaps import StaticHeap
from alloclab.emulation.linking import Sources
from alloclab.emulation.program import NEWLIB_SYMBOLS, Program, compiler_for, stored
from alloclab.emulation.run import budget_for, failure
from alloclab.emulation.toolchain import Toolchain
from alloclab.records.runs import Metrics
from alloclab.replay.run import Run
from alloclab.replay.stopped import Stopped

FREERTOS_SYMBOLS = {"alloc": "pvPortMalloc", "free": "vPortFree"}
FREERTOS_RESIZING = {"realloc": "pvPortRealloc", "aligned_alloc": "pvPortAlignedAlloc"}


def count_drop_in(run: Run, form: Form, toolchain: Toolchain) -> Metrics:
    """In `form.heap_bytes`. As for a plain export, making the heap is not counted."""
    assert run.target is not None and form.heap_bytes is not None
    freertos = FREERTOS_SYMBOLS | (FREERTOS_RESIZING if form.with_realloc else {})
    symbols = freertos if form.flavour == "freertos" else NEWLIB_SYMBOLS
    try:
        source = stored(export_c(run.algorithm, run.params, run.requests, run.target, form=form))
        program = Program(
            name=run.algorithm.name,
            compiler=compiler_for(run.algorithm, run.target, toolchain),
            sources=Sources((source,), (f"-I{NATIVE / 'stand_ins'}",)),
            # What the board gives a create is a size beyond any request, so this makes the heap and takes nothing.
            symbols={"create": symbols["alloc"], **symbols},
            align=run.counted.align,
            context=False,
            heap_macro="ALLOCATOR_HEAP_BYTES",
        )
        heap = StaticHeap(program.linking_only_for(run.trace), budget_for(run.trace, toolchain), form.heap_bytes)
        counted = count_instructions(heap, run.trace.events).run
    except (Stopped, AllocatorError) as error:
        return failure(run, error)
    worst = max(counted.alloc_max_instructions or 0, counted.free_max_instructions or 0)
    return counted | Metrics(advised_instructions_per_event=counted.instructions_per_event, advised_worst_call=worst)
