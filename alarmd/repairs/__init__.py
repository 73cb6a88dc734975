"""Every fault gets a repair record, and an email to whoever will fix it."""
