"""What depends on a state of two modes alone: its targets, figures of merit and pictures."""
