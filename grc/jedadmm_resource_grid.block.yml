# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_resource_grid
label: MIMO Resource Grid
category: '[JED-ADMM]'
flags: [python, show_id, not_dsp, disable_bypass]

parameters:
- id: pattern
  label: Pilot Pattern
  dtype: enum
  default: comb
  options: [comb, arrays]
  option_labels: [Comb, Arrays]
- id: users
  label: Users
  dtype: int
  default: '2'
  hide: ${ 'none' if pattern == 'comb' else 'all' }
- id: subcarriers
  label: Subcarriers
  dtype: int
  default: '48'
  hide: ${ 'none' if pattern == 'comb' else 'all' }
- id: symbols
  label: Symbols
  dtype: int
  default: '14'
  hide: ${ 'none' if pattern == 'comb' else 'all' }
- id: pilot_symbols
  label: Pilot Symbols
  dtype: int_vector
  default: 2, 11
  hide: ${ 'none' if pattern == 'comb' else 'all' }
- id: pilots
  label: Pilots
  dtype: raw
  default: None
  hide: ${ 'all' if pattern == 'comb' else 'none' }
- id: data_mask
  label: Data Mask
  dtype: raw
  default: None
  hide: ${ 'all' if pattern == 'comb' else 'none' }
- id: modulation
  label: Modulation
  dtype: raw
  default: '''qpsk'''
  options: ['''bpsk''', '''qpsk''', '''16qam''', '''64qam''', '''256qam''']
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
- id: code_rate
  label: Code Rate
  dtype: raw
  default: None
  options: [None, 1/3, 1/2, 2/3, 3/4, 5/6, 8/9]
  option_labels: [None, 1/3, 1/2, 2/3, 3/4, 5/6, 8/9]
  hide: ${ 'part' if code_rate is None else 'none' }

value: ${ jedadmm.ResourceGrid.comb(users, subcarriers, symbols, pilot_symbols, modulation, code_rate) if pattern == 'comb' else jedadmm.ResourceGrid(pilots, data_mask, modulation, code_rate) }

templates:
  imports: from gnuradio import jedadmm
  var_make: |-
    % if pattern == 'comb':
    self.${id} = ${id} = jedadmm.ResourceGrid.comb(${users}, ${subcarriers}, ${symbols}, (${pilot_symbols}), ${modulation}, ${code_rate})
    % else:
    self.${id} = ${id} = jedadmm.ResourceGrid(${pilots}, ${data_mask}, ${modulation}, ${code_rate})
    % endif

documentation: |-
  An OFDM frame with pilots anywhere, over a channel that may vary smoothly in frequency and time. Give this variable's ID as the Frame Format of the other blocks, but for the single-carrier ones. Streams run one OFDM symbol after another, subcarrier 0 first. Expressions can use its attributes, such as grid.users and grid.data_elements.

  Pilot Pattern: in a Comb, user k has every K-th subcarrier of the pilot symbols. Arrays give any pattern.
  Users: K, the transmitters.
  Subcarriers: S, side by side.
  Symbols: T, the OFDM symbols of a frame.
  Pilot Symbols: those that hold pilots, counted from 0. The others hold data.
  Pilots: a complex S × K × T array, zero where a user sends none.
  Data Mask: an S × T array, true on the elements that carry data. Others without a pilot stay empty.
  Modulation: unit energy, with the Gray labels of 3GPP TS 38.211. Or type a Constellation Object's ID, or in label order two opposite points or those of any square QAM.
  Code Rate: of the LDPC code, which PDUs need; or type any rate from 1/3 to 8/9. Each user's frame is then one packet of fmt.payload_len bytes and a CRC.

file_format: 1
