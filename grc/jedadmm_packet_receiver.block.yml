# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_packet_receiver
label: MIMO Packet Receiver
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: fmt
  label: Packet Format
  dtype: raw
  default: jedadmm.PacketFormat()
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: sample_rate
  label: Sample Rate
  dtype: raw
  default: None
  hide: ${ 'part' if sample_rate is None else 'none' }
- id: vector_in
  label: Input Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One for each antenna, One of vectors]
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_in == 'True' else 1 }
  multiplicity: ${ 1 if vector_in == 'True' else min(antennas, 1024) }

outputs:
- domain: message
  id: pdu
  optional: true

asserts:
- ${ isinstance(fmt, jedadmm.PacketFormat) }
- ${ 1 <= antennas <= 32 }
- ${ sample_rate is None or sample_rate > 0 }

templates:
  imports: from gnuradio import jedadmm
  make: |-
    jedadmm.packet_receiver(
        ${fmt}, ${antennas}, sample_rate=${sample_rate}, vector_in=${vector_in})

documentation: |-
  Receives any number of MIMO Packet Transmitters on one frequency, also where their bursts collide. It is not told who sends, or when. The antennas must share one sample clock.

  In: each antenna's samples.
  pdu: each packet that passed its CRC, with sender, sample, frequency_offset (cycles per sample), snr_db, modulation, code_rate, time and time_source.

  Packet Format: the ID of a MIMO Packet Format variable.
  Antennas: N, up to 32.
  Sample Rate: of the inputs, in samples per second, for each packet's time of arrival. None follows rx_rate tags: use that if the rate changes while running, but not behind a resampler.
  Input Ports: a port for each antenna, or one port of vectors.

file_format: 1
