"""One small reader for each layout of qubit data that can be recognised by its content."""
