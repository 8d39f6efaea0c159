"""Record the heap calls of an unmodified Linux program, and of the programs it starts, as native Parquet traces."""

from alloclab.traces.record.recording import Recording, record

__all__ = ["Recording", "record"]
