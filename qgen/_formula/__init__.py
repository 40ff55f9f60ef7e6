"""The formula language: its parser, its arithmetic, and the forms that kernels take."""
