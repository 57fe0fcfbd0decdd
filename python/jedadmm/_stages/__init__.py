"""The stages of the receiver in NumPy: the reference for the headers of lib/stages/.

`loop` runs them in order, `values` is what they hand on, and `constants` holds what was fitted.
"""
