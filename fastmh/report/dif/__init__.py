"""The page of a DIF screen."""
