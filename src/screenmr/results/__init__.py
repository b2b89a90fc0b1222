"""The result tables, frames in and frames out. The workflow and the Python API share them."""
