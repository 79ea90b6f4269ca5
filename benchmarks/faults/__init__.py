"""Faults injected into real processes, and an audit of what reached the archive."""
