"""Faults of the receiving array: lags, slips, swapped I and Q, and channels off frequency."""
