"""What to sample for each task, and how to combine it into a result."""
