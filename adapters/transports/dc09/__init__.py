"""SIA DC-09: alarm panels and diallers over IP."""
