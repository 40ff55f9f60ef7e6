"""From Cython source to loaded modules."""
