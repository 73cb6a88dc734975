"""The web shell: the app, its guards, rendering, limits and the stream. Features add the pages."""
