"""Compare memory allocators on alloc/free traces. `alloclab.api` is the interface for Python."""

__version__ = "0.2.0"
