# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_ofdm_transmitter
label: MIMO OFDM Transmitter
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: fmt
  label: Frame Format
  dtype: raw
  default: jedadmm.FrameFormat(2, 32, subcarriers=48)
- id: input
  label: Input Type
  dtype: enum
  default: bits
  options: [bits, symbols, pdu]
  option_labels: [Bits, Symbols, PDUs]
  option_attributes:
    type: [byte, complex, byte]
- id: fft_len
  label: FFT Length
  dtype: int
  default: '64'
- id: cp_len
  label: Cyclic Prefix
  dtype: int
  default: '16'
- id: vector_in
  label: Input Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One for each user, One of vectors]
  hide: part
- id: vector_out
  label: Output Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One for each user, One of vectors]
  hide: part
- id: length_tag
  label: Length Tag
  category: Advanced
  dtype: string
  default: ''
  hide: ${ 'none' if length_tag else 'part' }
- id: queue_bytes
  label: Queue Bytes
  category: Advanced
  dtype: int
  default: 2**23
  hide: ${ 'part' if input == 'pdu' else 'all' }
- id: buffer_frames
  label: Buffer Frames
  category: Advanced
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  dtype: ${ input.type }
  vlen: ${ fmt.users if vector_in == 'True' else 1 }
  multiplicity: ${ 1 if vector_in == 'True' else fmt.users }
  hide: ${ input == 'pdu' }
- domain: message
  id: pdu
  multiplicity: ${ 1 if vector_in == 'True' else fmt.users }
  optional: true
  hide: ${ input != 'pdu' }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ fmt.users if vector_out == 'True' else 1 }
  multiplicity: ${ 1 if vector_out == 'True' else fmt.users }

asserts:
- ${ isinstance(fmt, (jedadmm.FrameFormat, jedadmm.ResourceGrid)) }
- ${ fmt.subcarriers is not None }
- ${ input != 'pdu' or fmt.code_rate and fmt.payload_len >= 12 }
- ${ fft_len % 8 == 0 and 8 <= fft_len <= 8192 }
- ${ fmt.subcarriers is None or fmt.subcarriers < fft_len <= 16 * fmt.subcarriers }
- ${ 1 <= cp_len <= fft_len // 2 }
- ${ queue_bytes >= 1 }
- ${ buffer_frames is None or isinstance(buffer_frames, int) and buffer_frames >= 2 }

templates:
  imports: from gnuradio import jedadmm
  make: |-
    jedadmm.ofdm_transmitter(
        ${fmt}, '${input}', fft_len=${fft_len}, cp_len=${cp_len},
    % if length_tag():
        length_tag=${length_tag},
    % endif
    % if input == 'pdu':
        queue_bytes=${queue_bytes},
    % endif
        vector_in=${vector_in}, vector_out=${vector_out}, buffer_frames=${buffer_frames})

documentation: |-
  Turns each user's data into samples for a radio: pilots, IFFT, cyclic prefix, a preamble and markers.

  In: each user's bits or symbols.
  pdu: with Input Type PDUs, each user's PDUs of 1 to 1,048,576 bytes. With one port for all users, a PDU's metadata must have user. A user with nothing to send is silent.
  Out: each user's samples, with peaks of up to about 4: scale them by 0.2 for a radio. A frame's first sample carries a frame_start tag. tx_sob, tx_time, tx_eob and length tags come out describing all the samples of their frames, as a radio in burst mode needs.

  Frame Format: the ID of a MIMO Resource Grid or a MIMO Frame Format variable with subcarriers, such as 48. Data runs one OFDM symbol after another, lowest subcarrier first.
  Input Type: Bits (the lowest bit of each byte, a symbol's most significant bit first), or Symbols, which are sent as they are; neither is encoded here. Or PDUs, if the Frame Format has a Code Rate.
  FFT Length: a multiple of 8, above the number of subcarriers, the same at both ends.
  Cyclic Prefix: in samples, at most half the FFT length, the same at both ends.
  Input Ports: a port for each user, or one port of vectors.
  Output Ports: a port for each user, or one port of vectors.

  Length Tag: the key of the tags that count a packet's items. Empty takes any key that is named like packet_len, or whose integers count whole frames from a frame's start. With PDUs, the key under which each burst gives its length; empty is packet_len.
  Queue Bytes: of PDUs that may wait for each user. Any that come beyond it are dropped with a warning.
  Buffer Frames: the frames that each of the block's buffers holds. None is about 65,536 samples.

file_format: 1
