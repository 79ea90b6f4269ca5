"""What one concentrator carries. docs/figures.md has the figures."""
