"""From a design and its plant to a controller with nothing left open."""
