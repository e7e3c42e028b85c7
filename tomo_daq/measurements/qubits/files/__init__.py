"""Readers of counts on qubits."""
