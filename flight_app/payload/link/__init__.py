"""Sockets, commands, housekeeping and the downlink."""
