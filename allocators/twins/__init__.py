"""Twins: builds that place every block where a list-scanning allocator does, but find the place through an index.

Memory figures depend only on placements, so a twin gives them without the scans. Its steps, counters and control
bytes are its own, and say nothing about the allocator. It does not copy a payload when a block moves.
"""

from allocators.twins.matching import compile_twins, twin_of

__all__ = ["compile_twins", "twin_of"]
