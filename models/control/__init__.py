"""Aggregate sales with a control function: Park and Gupta."""
