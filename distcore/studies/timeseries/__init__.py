"""Time series: the power flow of every step of the profiles."""
