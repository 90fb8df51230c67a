"""What runs on emulated hosts: the cache daemon, the origin, the player and the load generator."""
