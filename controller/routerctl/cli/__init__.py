"""Thin commands over the rest of the package. Heavy imports wait until a command runs."""
