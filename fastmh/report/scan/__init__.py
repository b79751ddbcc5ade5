"""The page of many tests."""
