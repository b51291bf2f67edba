"""Sweeps: one experiment at many points, on a grid or drawn within tolerances."""
