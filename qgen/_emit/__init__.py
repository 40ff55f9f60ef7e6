"""From derivations to Cython source."""
