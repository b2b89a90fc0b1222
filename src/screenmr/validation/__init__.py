"""The experiments behind `screenmr reproduce`, and their figures."""
