"""`cachebed size`: the least value of a key that meets every requirement."""
