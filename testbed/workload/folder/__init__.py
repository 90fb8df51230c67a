"""Catalogues of the user's own files."""
