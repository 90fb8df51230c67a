"""What will be asked for, from what has been."""
