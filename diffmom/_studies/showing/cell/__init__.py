"""What is said, drawn and written about one cell of an infinite array."""
