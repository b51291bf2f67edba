"""Stand-ins for the card and the board that the real drivers talk to, wired to the simulated motor."""
