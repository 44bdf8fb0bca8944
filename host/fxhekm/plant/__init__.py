"""The world that a design describes: paths, noise, the duct, converters and changes."""
