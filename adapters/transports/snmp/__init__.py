"""SNMP notifications: traps and INFORMs in versions 1, 2c and 3."""
