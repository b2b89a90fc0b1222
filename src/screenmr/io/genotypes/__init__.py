"""Genotype files, to the calls of chosen variants."""
