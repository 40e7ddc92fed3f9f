"""The searches of an optimisation, and the account of what they found."""
