"""The dictionary, packets, products and sensor messages: bytes in, values out. No I/O."""
