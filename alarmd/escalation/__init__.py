"""Reaching a person when the desk does not answer."""
