"""The tables, worked examples and figures of five papers, computed afresh."""
