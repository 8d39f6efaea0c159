"""Logs in which calls stand among other output: those of printf, of known producers, and of the user's patterns."""
