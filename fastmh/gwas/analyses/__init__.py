"""What is made of the counts: tests of single variants, and their output."""
