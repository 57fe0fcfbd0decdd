"""The channel code of a packet, and its decoder in NumPy; docs/coding.md describes both."""
