"""`fastmh demo`: simulated data, and a tour of real commands on them."""
