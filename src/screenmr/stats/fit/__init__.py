"""Slopes, MR estimates and their variances, for many pairs at once."""
