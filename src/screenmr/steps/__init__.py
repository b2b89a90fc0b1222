"""One function a workflow rule: read, call the statistics, write."""
