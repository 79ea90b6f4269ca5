"""Interchangeable concentrators over NATS JetStream. docs/cluster.md describes them.

Only `connection` touches the NATS client, and it imports that when it is first used.
"""
