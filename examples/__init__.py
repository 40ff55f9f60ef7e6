"""What `qgen example` prints."""
