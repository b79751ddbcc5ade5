"""Results in each format, and on a terminal."""
