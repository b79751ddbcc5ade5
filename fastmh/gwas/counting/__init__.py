"""From calls to a table for each variant and stratum."""
