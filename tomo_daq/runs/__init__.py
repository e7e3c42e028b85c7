"""The run file, in which the service stores every shot of a run."""
