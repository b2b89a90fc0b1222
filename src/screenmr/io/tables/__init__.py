"""Any table as people save it, to typed cells."""
