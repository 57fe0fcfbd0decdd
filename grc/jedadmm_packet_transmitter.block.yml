# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_packet_transmitter
label: MIMO Packet Transmitter
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: fmt
  label: Packet Format
  dtype: raw
  default: jedadmm.PacketFormat()
- id: sender
  label: Sender
  dtype: int
  default: '0'
- id: continuous
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Bursts, Continuous]
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: ${ 'all' if continuous else 'part' }
- id: queue_bytes
  label: Queue Bytes
  category: Advanced
  dtype: int
  default: 2**23
  hide: part

inputs:
- domain: message
  id: pdu
  optional: true

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ isinstance(fmt, jedadmm.PacketFormat) }
- ${ 0 <= sender <= 255 }
- ${ queue_bytes >= 1 }

templates:
  imports: from gnuradio import jedadmm
  make: |-
    jedadmm.packet_transmitter(
        ${fmt}, ${sender}, continuous=${continuous}, length_tag=${length_tag},
        queue_bytes=${queue_bytes})
  callbacks:
  - set_sender(${sender})

documentation: |-
  One independent sender: each PDU becomes one burst, at once. Multiply by 0.5 before a radio.

  pdu: PDUs of 1 to 4,096 bytes.
  Out: the bursts, with tx_sob, tx_eob, the length tag, sender, and a PDU's tx_time.

  Packet Format: the ID of a MIMO Packet Format variable.
  Sender: a number from 0 to 255, which the receiver reports.
  Output: Bursts, for a radio in burst mode; or Continuous, with zeros between the bursts and no burst tags. A simulation needs Continuous to add senders up: put a Throttle straight after each.
  Length Tag: the key under which each burst gives its length. Give it to the radio's sink too.

  Queue Bytes: of PDUs that may wait. Any that come beyond it are dropped with a warning.

file_format: 1
