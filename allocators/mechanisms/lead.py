"""The bytes that a buddy system skips at the start of its arena, so that the payloads after its headers are aligned."""

from allocators.core.machine import inline, setting
from allocators.core.target import Target

lead_bytes = setting("lead_bytes", 0)  # skipped at the start of the arena, so that payloads are aligned
align = setting("align", 1)  # of every payload


def lead_constants(header: int, unit: int, target: Target | None) -> dict[str, int]:
    """For blocks whose sizes are multiples of `unit`. With no target nothing is skipped."""
    if target is None:
        return {"align": 8 if (header | unit) % 16 else 16}
    alignment = min(target.align, unit & -unit)
    return {"align": alignment, "lead_bytes": -header % alignment}


@inline
def lead_before(first_block: int) -> int:
    """What was skipped. The arena is aligned, and may be shorter than `lead_bytes`."""
    return first_block & (align() - 1)
