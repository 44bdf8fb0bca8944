"""Watching a device while it cancels."""
