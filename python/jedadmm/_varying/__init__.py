"""Joint estimation where the channel differs between elements: resource grids, and moving channels.

A frame is cut into tiles of A rows by B columns: symbols by subcarriers, or one row of symbols.
On a tile, each user's channel is an expansion in a basis along both, under a learned prior.
"""
