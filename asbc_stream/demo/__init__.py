"""`asbc demo`: a concentrator and simulated sensors as real processes, and a subscriber."""
