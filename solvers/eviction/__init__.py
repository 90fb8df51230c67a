"""Eviction policies: which object leaves a full cache."""
