"""The compiled loops. They call every allocator through C function pointers, so they are built once."""
