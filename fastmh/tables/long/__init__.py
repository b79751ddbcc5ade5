"""Long tables: a row for each test and stratum, in any order."""
