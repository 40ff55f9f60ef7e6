"""Problem files, result files, and pulses for other tools."""
