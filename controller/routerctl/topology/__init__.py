"""The graph to route on: its model, and every way to obtain one."""
