"""Pool the finished scans of several cohorts: `screenmr meta`."""
