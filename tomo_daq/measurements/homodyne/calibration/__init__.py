"""From a digitizer's voltage traces to quadratures and phases."""
