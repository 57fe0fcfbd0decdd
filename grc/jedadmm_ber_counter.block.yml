# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_ber_counter
label: MIMO BER Counter
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: users
  label: Users
  dtype: int
  default: '2'
- id: window
  label: Window
  dtype: int
  default: '100000'
- id: vector_in
  label: Input Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Two for each user, Two of vectors]
  hide: part
- id: bus_structure_sink
  label: Bus Structure
  dtype: _multiline
  default: '[[0], [1]] if vector_in == ''True'' else [list(range(users)), list(range(users, 2 * users))]'
  hide: all

inputs:
- domain: stream
  label: sent
  dtype: byte
  vlen: ${ users if vector_in == 'True' else 1 }
  multiplicity: ${ 1 if vector_in == 'True' else min(users, 256) }
- domain: stream
  label: detected
  dtype: byte
  vlen: ${ users if vector_in == 'True' else 1 }
  multiplicity: ${ 1 if vector_in == 'True' else min(users, 256) }

outputs:
- domain: stream
  label: ber
  dtype: float
  optional: true

asserts:
- ${ 1 <= users <= 256 }
- ${ window >= 1 }

templates:
  imports: from gnuradio import jedadmm
  make: jedadmm.ber_counter(${users}, ${window}, vector_in=${vector_in})

documentation: |-
  Counts the bits that differ between what the users sent and what was detected. They are compared in step, so no frame may be missing from either.

  sent: each user's bits, one a byte. Take them from the port that feeds the transmitter: its buffer is long enough to hold them until they are detected.
  detected: each user's bits from the detector or a receiver.
  ber: the bit error rate of each window, of all users together. It may be left unconnected: a Function Probe or a Python Snippet can call ber(), errors(), bits() and reset().

  Users: K, such as fmt.users.
  Window: the bits of each user in one output value.
  Input Ports: a sent and a detected port for each user, or two ports of vectors.

file_format: 1
