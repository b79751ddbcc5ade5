"""The samples: their IDs, phenotypes and strata, and who is left out."""
