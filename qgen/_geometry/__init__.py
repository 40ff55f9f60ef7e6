"""Arrays of kets, unitaries and Bloch vectors, and shapes on the sphere."""
