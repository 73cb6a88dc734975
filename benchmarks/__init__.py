"""Measurements against a real `alarmd serve`. They print figures and assert no speed."""
