"""Readings and events for dashboards: in InfluxDB, and the latest on /metrics."""
