"""A controller as the C core's numbers, the host's build of the core, and its cost on a board."""
