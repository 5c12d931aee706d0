"""Timings and long runs. Start them with `python -m benchmarks NAME...`, on an idle machine."""
