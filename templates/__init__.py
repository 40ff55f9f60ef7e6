"""Cython templates: loops and memory layout. Every derived formula is inserted from `symbolic`."""
