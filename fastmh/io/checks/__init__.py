"""Signs that a table does not hold what it was taken for."""
