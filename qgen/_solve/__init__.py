"""Drives the kernels: from a problem to its best path."""
