"""Measuring a rig through a device's own converters."""
