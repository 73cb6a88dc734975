"""Protocols that several kinds of device share. They know nothing of alarms."""
