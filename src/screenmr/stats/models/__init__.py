"""Each model fits a screen and an MR estimate, on their own samples, and returns `stats.estimates`."""
