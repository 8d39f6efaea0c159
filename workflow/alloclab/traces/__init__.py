"""From a trace file or a generator to the prepared Parquet that replay reads."""
