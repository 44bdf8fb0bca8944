"""The ways to a device: a serial port, an emulated board, the host or a recording."""
