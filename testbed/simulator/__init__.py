"""Replays requests through a model of the network, with the decision code that the daemons use."""
