"""The simulated network, as flows or as packets, and the viewers on it. It knows nothing of caches."""
