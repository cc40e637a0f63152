"""A capture and a request in, a map and its products out. Every front door comes through `process`."""
