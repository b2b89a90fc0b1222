"""The structural model, the demo cohort and the experiments behind `screenmr reproduce`."""
