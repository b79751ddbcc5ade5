"""From scored responses to each item's tables."""
