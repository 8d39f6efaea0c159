"""Compare memory allocators on alloc/free traces."""
