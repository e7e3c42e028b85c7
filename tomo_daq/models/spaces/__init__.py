"""What depends on the state alone, whatever measured it."""
