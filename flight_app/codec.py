"""Label maps to strips and back, losslessly. This is the public name of `flight_app.protocol.codec`."""

from flight_app.protocol.codec import decode_map, encode_map

__all__ = ["decode_map", "encode_map"]
