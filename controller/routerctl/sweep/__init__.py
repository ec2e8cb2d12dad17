"""Comparing schemes: many runs on the same pairs, kept in a folder, shown as tables and plots."""
