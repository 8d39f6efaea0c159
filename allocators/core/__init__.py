"""What every kernel is built with: raw memory, the compiler, and the calls into compiled code."""
