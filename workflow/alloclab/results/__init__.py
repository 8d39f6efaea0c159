"""results.duckdb: its schema, and the one step that writes it."""
