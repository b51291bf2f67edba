"""Alembic's script folder. A script is named vNNNN_what.py, and NNNN is its revision."""
