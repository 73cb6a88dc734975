"""The alarm desk for a police communications center."""
