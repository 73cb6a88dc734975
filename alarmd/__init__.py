"""The alarm desk for a police communications center."""

from alarmd import moved

moved.install()
