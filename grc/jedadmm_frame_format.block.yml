# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_frame_format
label: MIMO Frame Format
category: '[JED-ADMM]'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
- id: users
  label: Users
  dtype: int
  default: '2'
- id: data_len
  label: Data Length
  dtype: int
  default: '512'
- id: modulation
  label: Modulation
  dtype: raw
  default: '''qpsk'''
  options: ['''bpsk''', '''qpsk''', '''16qam''', '''64qam''', '''256qam''']
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
- id: pilots
  label: Pilots
  dtype: raw
  default: '''dft'''
  options: ['''dft''', '''diagonal''']
  option_labels: [DFT, Diagonal]
  hide: part
- id: pilot_len
  label: Pilot Length
  dtype: raw
  default: None
  hide: ${ 'part' if pilot_len is None else 'none' }
- id: subcarriers
  label: Subcarriers
  dtype: raw
  default: None
  hide: ${ 'part' if subcarriers is None else 'none' }
- id: code_rate
  label: Code Rate
  dtype: raw
  default: None
  options: [None, 1/3, 1/2, 2/3, 3/4, 5/6, 8/9]
  option_labels: [None, 1/3, 1/2, 2/3, 3/4, 5/6, 8/9]
  hide: ${ 'part' if code_rate is None else 'none' }

value: ${ jedadmm.FrameFormat(users, data_len, modulation, pilots, pilot_len, subcarriers, code_rate) }

templates:
  imports: from gnuradio import jedadmm
  var_make: self.${id} = ${id} = jedadmm.FrameFormat(${users}, ${data_len}, ${modulation}, ${pilots}, ${pilot_len}, ${subcarriers}, ${code_rate})

documentation: |-
  The frame that the transmitters and the receiver agree on: pilots, then data, over a channel that holds still. Give this variable's ID as the Frame Format of the other blocks. Expressions can use its attributes, such as fmt.users, fmt.frame_len and fmt.bits_per_symbol.

  Users: K, the transmitters.
  Data Length: the data symbols of each user in a frame (on each subcarrier).
  Modulation: unit energy, with the Gray labels of 3GPP TS 38.211. Or type a Constellation Object's ID, or in label order two opposite points or those of any square QAM.
  Pilots: DFT (all users at once) or Diagonal (one at a time). Or type a K × Tt array of rank K.
  Pilot Length: Tt, at least K. None is K.
  Subcarriers: for OFDM, the data subcarriers; otherwise None. Streams then run one OFDM symbol after another, subcarrier 0 first.
  Code Rate: of the LDPC code, which PDUs need; or type any rate from 1/3 to 8/9. Each user's frame is then one packet of fmt.payload_len bytes and a CRC.

file_format: 1
