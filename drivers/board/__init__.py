"""The op-amp board: a soldered one, and a programmable one with an encoder input on a serial line."""
