"""Small helpers that know nothing of alarms."""
