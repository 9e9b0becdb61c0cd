"""Analytical queries over TPC-H's data: the data, the right answers, and the timing."""
