"""From a problem to frozen arrays, which are all that solvers and pictures read of it."""
