"""Sweeps: a scenario tried over a grid of values, strategies and seeds.

A *setting* is one value of each varied key, and a *point* is a setting with a strategy and a seed.
"""
