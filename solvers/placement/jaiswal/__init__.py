"""Jaiswal et al., "Bulk content delivery using co-operating end-nodes with upload/download limits"."""

from solvers.placement.jaiswal.strategy import LpRound

__all__ = ["LpRound"]
