"""What the HTTP ports of the concentrator and the sensor have in common."""
