"""Running a design on a device, and holding it to the simulation."""
