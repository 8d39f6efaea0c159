"""Memory allocators over a real arena, one file per algorithm."""
