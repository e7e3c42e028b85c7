"""Qubits measured in the X, Y and Z bases."""
