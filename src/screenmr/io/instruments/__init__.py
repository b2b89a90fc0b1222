"""GWAS results and scores: formats, matching, harmonising and clumping."""
