"""The automation output of a central-station receiver."""
