"""What a fitted state means: figures of merit, error bars and checks of the model."""
