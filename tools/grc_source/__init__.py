"""The source of the definitions in grc/, which GNU Radio Companion cannot share parts between.

To bring in a block, describe it as a `Definition` and list it here. Then write the files:

    ./run python -m tools.grc_source
"""

from tools.grc_source import emulator, grid, link, packets, pdus, radios

DEFINITIONS = (
    link.FRAME_FORMAT,
    grid.RESOURCE_GRID,
    link.TRANSMITTER,
    emulator.EMULATOR,
    link.DETECTOR,
    link.BER_COUNTER,
    pdus.STREAM_TO_PDU,
    *radios.DEFINITIONS,
    *packets.DEFINITIONS,
)
