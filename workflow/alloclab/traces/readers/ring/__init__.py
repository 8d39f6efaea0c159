"""The ring of our own logger: drained to a console, or dumped by a debugger."""
