"""Device lists as people keep them: reading any such file into records, and showing what it would do."""
