"""Requests that are drawn from a model of demand."""
