"""The hand-written Cython. It holds loops, memory layouts and iterations, and no model.

Each .pxd file is a set of inline functions, which specialise on the macro LEVELS of the kernel that
imports them. What they import from `derived` is in generated/derived/. The .pyx files are the
solvers, which serve every dimension.
"""
