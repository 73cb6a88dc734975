"""Noticing silence: feeds that are down, devices that stop checking in, and a disk that is filling."""
