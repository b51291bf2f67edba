"""A test bench for sampled-data control."""
