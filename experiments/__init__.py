"""What an experiment is: its description, plan, timed loop, safety and comparison."""
