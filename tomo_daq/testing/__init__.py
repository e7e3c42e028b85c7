"""Help for testing a lab's scripts, models and drivers with pytest."""
