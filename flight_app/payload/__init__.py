"""The payload process: the event loop, its workers and its store. All I/O is here."""
