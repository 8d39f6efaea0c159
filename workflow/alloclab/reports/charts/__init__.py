"""Every kind of chart: its words, its SQL and its Altair spec."""
