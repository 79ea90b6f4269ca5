"""The .asbc file."""
