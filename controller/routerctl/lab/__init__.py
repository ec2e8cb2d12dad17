"""Emulated networks: real routers on one machine, and a simulator."""
