"""What follows from the models: discrete and continuous equations, for kernels and for reading."""
