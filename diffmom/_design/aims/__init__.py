"""What [optimize] and [tolerance] ask of a problem: variables, goals, limits and errors."""
