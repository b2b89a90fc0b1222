"""Fit a tile of exposures by outcomes from the store."""
