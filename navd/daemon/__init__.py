"""The edges round the core: socket, serial port, traffic sync and saved state."""
