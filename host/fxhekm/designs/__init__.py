"""The design file: its keys, their checks, and writing one back."""
