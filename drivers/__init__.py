"""Device protocols, real drivers, their simulated twins and emulators."""
