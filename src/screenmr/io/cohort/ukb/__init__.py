"""UK Biobank's exports: their headers, answer codes, dictionaries and Olink tables."""
