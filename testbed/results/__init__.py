"""What a run measured, and the files that it is kept in."""
