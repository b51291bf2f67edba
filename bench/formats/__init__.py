"""Recordings from other tools, and runs for other tools: `reading.read_recording` and `writing.write_table`."""
