"""Synchronisation's stages, in order: buffer, search, acquisition, preamble, tracking, ledger."""
