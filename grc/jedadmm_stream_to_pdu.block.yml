# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_stream_to_pdu
label: MIMO Stream to PDU
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: pdu_len
  label: PDU Length
  dtype: int
  default: '4096'

inputs:
- domain: stream
  dtype: byte

outputs:
- domain: message
  id: pdu
  optional: true

asserts:
- ${ 1 <= pdu_len <= 1048576 }

templates:
  imports: from gnuradio import jedadmm
  make: jedadmm.stream_to_pdu(${pdu_len})

documentation: |-
  Cuts a stream of bytes, such as a file, into PDUs, and loses none. It holds nothing back to fill a PDU, so the last bytes leave too. Connected straight to a MIMO transmitter, it waits while that has no room.

  In: the bytes.
  pdu: the PDUs.

  PDU Length: the most bytes in a PDU, up to 1,048,576.

file_format: 1
