"""Planned strategies: a solver places objects and routes demand."""
