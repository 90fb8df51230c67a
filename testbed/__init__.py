"""Scenarios, workloads, the emulator, results and the command line."""
