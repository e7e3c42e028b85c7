"""Any measurement, given by its operators."""
