"""Benchmarks, and the soak run. They share no code with the tests."""
