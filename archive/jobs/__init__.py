"""What joins reading, storing and querying into a recorded run."""
