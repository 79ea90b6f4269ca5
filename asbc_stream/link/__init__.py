"""The protocols between processes: state machines without I/O, and thin ZeroMQ adapters."""
