"""Maps and floor plans, the pins on them, and plots of devices by their coordinates."""
