"""SNMP: receiving traps and INFORMs, and reading values."""
