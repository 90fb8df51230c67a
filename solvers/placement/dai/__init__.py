"""Dai, Hu, Li, Liu and Li, "Collaborative Hierarchical Caching with Dynamic Request Routing for Massive
Content Distribution". Equation numbers are the paper's, and docs/papers/dai.md gives our readings.
"""
