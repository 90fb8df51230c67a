"""Online strategies: caches decide as requests come."""
