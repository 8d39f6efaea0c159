"""One reader per file format. Each yields batches of `Events`; `detect` picks the reader from the content."""
