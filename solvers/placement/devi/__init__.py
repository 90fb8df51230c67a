"""Devi, Chetlur and Kalyanaraman, "Object Placement for Cooperative Caches with Bandwidth Constraints"."""

from solvers.placement.devi.pa import Pa

__all__ = ["Pa"]
