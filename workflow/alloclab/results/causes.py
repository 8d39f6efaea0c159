"""The values of first_failures.cause, in words."""

CAUSES = {
    "exhausted": "too few bytes were free for it",
    "fragmented": "enough bytes were free, but in no one block",
    "overhead": "a block was large enough, but not with its header, rounding, alignment or a size limit",
}
