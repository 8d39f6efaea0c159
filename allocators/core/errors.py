"""Errors that carry a message for the user."""


class AllocatorError(Exception):
    """An allocator cannot be found, configured, built or given its arena."""


class BrokenHeap(Exception):
    """An allocator broke one of its invariants."""


class ArenaTooLarge(AllocatorError):
    """The arena is more than the machine can back or the allocator can address."""


class NotInstalled(AllocatorError):
    """A baseline's library is not on this machine."""


class LeftOut(ArenaTooLarge):
    """It must write more of a large heap than the machine can back. Nothing is wrong with it, or with the trace."""
