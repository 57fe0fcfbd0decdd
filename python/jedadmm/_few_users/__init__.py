"""`auto` for up to four users in white noise: the same EM loop, with a detector that needs no EP.

A frame that fails its `checks` is left to the general loop of `_stages`.
"""
