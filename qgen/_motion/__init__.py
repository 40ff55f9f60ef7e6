"""Initial-value problems: the continuous equation, shooting, and the integrators marching."""
