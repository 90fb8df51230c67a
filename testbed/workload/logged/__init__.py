"""Requests and viewings that come from a trace."""
