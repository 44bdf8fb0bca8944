"""A running firmware, and its settings."""
