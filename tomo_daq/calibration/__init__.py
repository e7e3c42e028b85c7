"""From what a detector records to what a model takes, independent of the device."""
