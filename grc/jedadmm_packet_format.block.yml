# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_packet_format
label: MIMO Packet Format
category: '[JED-ADMM]'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
- id: modulation
  label: Modulation
  dtype: raw
  default: '''qpsk'''
  options: ['''bpsk''', '''qpsk''', '''16qam''', '''64qam''', '''256qam''']
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
- id: code_rate
  label: Code Rate
  dtype: raw
  default: 1/2
  options: [1/3, 1/2, 2/3, 3/4, 5/6, 8/9]
  option_labels: [1/3, 1/2, 2/3, 3/4, 5/6, 8/9]
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '2'

value: ${ jedadmm.PacketFormat(modulation, code_rate, samples_per_symbol) }

templates:
  imports: from gnuradio import jedadmm
  var_make: self.${id} = ${id} = jedadmm.PacketFormat(${modulation}, ${code_rate}, ${samples_per_symbol})

documentation: |-
  The bursts of senders that share no time, carrier or clock. Give this variable's ID as the Packet Format of the other blocks. Each burst names its own modulation and rate, so senders may differ in those. fmt.burst_len(100) is the samples that 100 bytes take.

  Modulation: of the payload.
  Code Rate: of the LDPC code; or type any rate from 1/3 to 8/9.
  Samples/Symbol: from 2 to 32. The senders and the receiver must have one symbol rate.

file_format: 1
