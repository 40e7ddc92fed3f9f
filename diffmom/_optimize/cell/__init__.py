"""What differs when the design is one cell of an infinite array, and each beam a solve."""
