"""The first day in the lab: emulating, checking, calibrating and recording a rig."""
