"""From each item's tables to its statistics and its class."""
