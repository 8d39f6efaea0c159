"""Who holds a trace's memory, and what taking their blocks off the heap would save."""
