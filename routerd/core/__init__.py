"""The router without its I/O: no sockets, no clock, no randomness of its own."""
