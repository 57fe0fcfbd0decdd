"""Packets from transmitters that share no time, carrier or clock; see docs/packets.md."""
