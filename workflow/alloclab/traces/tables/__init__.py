"""From the cells of a table, however people spell them, to events."""
