"""From a problem to its outcome at every frequency."""
