"""Files as users bring them, to clean arrays and frames."""
