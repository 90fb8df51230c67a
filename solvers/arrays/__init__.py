"""Columns of millions of rows: computed on demand, summed in place, and compiled for."""
