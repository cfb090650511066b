"""Calls servers over gRPC. All of it runs on one event loop, and none of it is thread-safe."""
