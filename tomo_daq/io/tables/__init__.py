"""The engine that turns a data file of any format into named columns."""
