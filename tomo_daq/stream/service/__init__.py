"""The service, which stores runs and estimates their states."""
