"""Comparisons with exact and published results: quick ones as tests, full ones in report.py."""
