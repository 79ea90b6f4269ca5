"""What programs use to reach a concentrator: subscribing, aligning streams, and requests."""
