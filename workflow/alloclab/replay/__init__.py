"""Replaying a prepared trace through an allocator, and measuring it."""
