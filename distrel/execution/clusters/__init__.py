"""Clusters that distrel starts: one TLS scheduler in the driver, and workers from wherever they come."""
