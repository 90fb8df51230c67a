"""Boots a network in Mininet, inside a sandbox of its own, and replays requests through it."""
