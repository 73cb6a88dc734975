"""Makes the manual's pictures again, from the running demo: `make pictures`."""
