"""The likelihood solver. It knows a measurement only as a linear map."""
