"""The stored result of a build, and each node's slice of it."""

from routerctl.plan.plan import Plan

__all__ = ["Plan"]
