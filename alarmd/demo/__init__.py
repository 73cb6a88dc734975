"""The demo. Nothing here is active under `alarmd serve`."""
