"""What one concentrator carries. docs/capacity.md has the figures."""
