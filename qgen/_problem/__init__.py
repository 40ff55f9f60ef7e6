"""What users state: problems, their parts and their files, each checked as it comes in."""
