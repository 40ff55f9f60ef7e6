"""Kernels emitted by `qgen generate`. Do not edit."""
