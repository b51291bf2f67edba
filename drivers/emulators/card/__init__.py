"""An NI-DAQmx card behind NI's gRPC protocol. `server.CardEmulator` is the way in."""
