"""The two users of a service: `Sender` delivers shots, and `Client` reads estimates."""
