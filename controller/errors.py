"""The controller's own failure."""


class ControllerError(Exception):
    """A switch or a cache did not do as it was told."""
