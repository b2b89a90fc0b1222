"""Each function simulates one part and returns the rows of its table."""
