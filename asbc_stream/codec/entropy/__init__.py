"""Integers to bits and back. Nothing here depends on floating point."""
