"""Laoutaris, Zissimopoulos and Stavrakakis, "Storage Capacity Allocation Algorithms for Hierarchical Content
Distribution". Equation and line numbers are the paper's, and docs/papers/laoutaris.md gives our readings.
"""
