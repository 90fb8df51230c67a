"""Reruns the experiments of five papers, and holds our figures against their claims."""
