"""What the sensor and the concentrator share as processes: settings, logs, metrics, signals."""
