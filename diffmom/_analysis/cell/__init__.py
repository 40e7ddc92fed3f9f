"""One cell of an infinite array, solved over scan angle and frequency."""
