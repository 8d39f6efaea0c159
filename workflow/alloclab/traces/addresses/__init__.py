"""A log's own addresses, as a check on how it was read."""
