"""PDUs into the transmitters and out of the receivers; docs/pdus.md describes both."""
