"""The structural model and the demo cohort."""
