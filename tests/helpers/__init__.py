"""Code that several test modules, scripts and benchmarks share."""
