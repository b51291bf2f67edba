"""Theory of sampled-data control: pure functions, no I/O."""
