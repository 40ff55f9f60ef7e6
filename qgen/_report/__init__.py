"""Results: their numbers, files, summaries and pictures."""
