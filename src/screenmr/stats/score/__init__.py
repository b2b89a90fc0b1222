"""Score tests of diseases: one null fit for each outcome, shared by every exposure."""
