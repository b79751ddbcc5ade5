"""From raw responses to scores: which columns are items, and what each value earns."""
