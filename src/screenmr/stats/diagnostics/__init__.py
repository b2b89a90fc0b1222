"""What may be wrong with a pair or its instrument: heterogeneity, outliers, direction and structure."""
