"""Allocators cross-compiled for a microcontroller and run under Unicorn, with their instructions counted."""
