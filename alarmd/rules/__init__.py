"""The pure rules: an alarm, an event and a time go in; the new alarm and its journal entries come out."""
