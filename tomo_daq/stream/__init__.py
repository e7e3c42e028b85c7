"""Batches to the service, and estimates back, over ZeroMQ."""
