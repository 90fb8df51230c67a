"""The model, and every decision made about it. No I/O and no clock: time is passed in."""
