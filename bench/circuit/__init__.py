"""A designed board on paper: its schematic and its SPICE netlist."""
