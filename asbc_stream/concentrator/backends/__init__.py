"""Where a concentrator's records go: to its own archive, or into a cluster."""
