"""What comes back: plans and closed loops."""
