"""What the pytest plugin does: it runs a test's experiments, and holds them to their baselines."""
