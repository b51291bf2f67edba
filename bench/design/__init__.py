"""What `hilbench design` computes: each method's figures, and the tables that select it in a file."""
