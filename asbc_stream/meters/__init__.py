"""Readings and triggers from samples. No I/O or clock: all time is the signal's own."""
