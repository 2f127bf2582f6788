"""The pure core: events in, notifications out. It reads no clock, file or socket."""
