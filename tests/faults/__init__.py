"""Fault runs: real servers under steady load, with things broken on purpose, and then a count.

The full disk is a real ENOSPC, on a tmpfs in a private mount namespace. The short run, and a machine without
`unshare`, use RLIMIT_FSIZE. A small preloaded library steps the time of day, on both nodes together, and
leaves the monotonic clocks alone. Mosquitto is stopped in good order, with persistence on.
"""
