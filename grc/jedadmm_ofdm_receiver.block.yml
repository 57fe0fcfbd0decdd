# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_ofdm_receiver
label: MIMO OFDM Receiver
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: fmt
  label: Frame Format
  dtype: raw
  default: jedadmm.FrameFormat(2, 32, subcarriers=48)
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: fft_len
  label: FFT Length
  dtype: int
  default: '64'
- id: cp_len
  label: Cyclic Prefix
  dtype: int
  default: '16'
- id: sample_rate
  label: Sample Rate
  dtype: raw
  default: None
  hide: ${ 'part' if sample_rate is None else 'none' }
- id: algorithm
  label: Algorithm
  dtype: string
  default: auto
  options: [auto, jed-u-admm, jed-admm, jed-am, lmmse]
  option_labels: [Auto (best), JED-U-ADMM, JED-ADMM, JED-AM, LMMSE (pilots only)]
- id: effort
  label: Effort
  dtype: int
  default: '2'
  options: ['0', '1', '2', '3', '4']
  option_labels: [0 (fastest), '1', '2', '3', 4 (fewest errors)]
  hide: ${ 'part' if algorithm == 'auto' else 'all' }
- id: model
  label: Model File
  dtype: file_open
  default: ''
  hide: ${ 'all' if algorithm not in ('auto', 'jed-u-admm') else 'none' if model else 'part' }
- id: output
  label: Output Type
  dtype: enum
  default: symbols
  options: [symbols, equalized, bits, llr, pdu]
  option_labels: [Symbols, Equalized, Bits, LLRs, PDUs]
  option_attributes:
    type: [complex, complex, byte, float, byte]
- id: track_phase
  label: Track Phase
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if track_phase else 'none' }
- id: vector_in
  label: Input Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One for each antenna, One of vectors]
  hide: part
- id: vector_out
  label: Output Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One for each user, One of vectors]
  hide: part
- id: track_channel
  label: Track Channel
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'all' if isinstance(fmt, jedadmm.ResourceGrid) else 'none' if track_channel else 'part' }
- id: iterations
  label: Iterations
  category: Advanced
  dtype: raw
  default: None
  hide: part
- id: penalty
  label: Penalty
  category: Advanced
  dtype: raw
  default: None
  hide: ${ 'part' if algorithm == 'jed-admm' else 'all' }
- id: noise_var
  label: Noise Variance
  category: Advanced
  dtype: raw
  default: None
  hide: part
- id: backend
  label: Backend
  category: Advanced
  dtype: enum
  default: auto
  options: [auto, native, numpy, torch]
  option_labels: [Auto, Native, NumPy, Torch]
  hide: part
- id: threads
  label: Threads
  category: Advanced
  dtype: int
  default: '1'
  hide: part
- id: buffer_frames
  label: Buffer Frames
  category: Advanced
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_in == 'True' else 1 }
  multiplicity: ${ 1 if vector_in == 'True' else min(antennas, 1024) }

outputs:
- domain: stream
  dtype: ${ output.type }
  vlen: ${ fmt.users if vector_out == 'True' else 1 }
  multiplicity: ${ 1 if vector_out == 'True' else fmt.users }
  hide: ${ output == 'pdu' }
- domain: message
  id: pdu
  multiplicity: ${ 1 if vector_out == 'True' else fmt.users }
  optional: true
  hide: ${ output != 'pdu' }
- domain: message
  id: channel
  optional: true

asserts:
- ${ isinstance(fmt, (jedadmm.FrameFormat, jedadmm.ResourceGrid)) }
- ${ fmt.subcarriers is not None }
- ${ 1 <= antennas <= 1024 }
- ${ antennas * (fmt.subcarriers or 1) * fmt.frame_len <= 33554432 }
- ${ fft_len % 8 == 0 and 8 <= fft_len <= 8192 }
- ${ fmt.subcarriers is None or fmt.subcarriers < fft_len <= 16 * fmt.subcarriers }
- ${ 1 <= cp_len <= fft_len // 2 }
- ${ sample_rate is None or sample_rate > 0 }
- ${ algorithm in jedadmm.ALGORITHMS }
- ${ not isinstance(fmt, jedadmm.ResourceGrid) or algorithm in ('auto', 'lmmse') }
- ${ 0 <= effort <= 4 }
- ${ not isinstance(fmt, jedadmm.ResourceGrid) or algorithm != 'auto' or model == '' }
- ${ output != 'pdu' or fmt.code_rate and fmt.payload_len >= 12 }
- ${ isinstance(fmt, jedadmm.ResourceGrid) or not track_channel or algorithm == 'auto' and model == '' }
- ${ iterations is None or isinstance(iterations, int) and 1 <= iterations <= 1000 }
- ${ penalty is None or 1e-6 <= penalty <= 1e6 }
- ${ noise_var is None or noise_var >= 0 }
- ${ backend != 'torch' or algorithm == 'jed-u-admm' or algorithm == 'auto' and model != '' }
- ${ 1 <= threads <= 1024 }
- ${ buffer_frames is None or isinstance(buffer_frames, int) and buffer_frames >= 2 }

templates:
  imports: from gnuradio import jedadmm
  make: |-
    jedadmm.ofdm_receiver(
        ${fmt}, ${antennas}, '${output}',
        fft_len=${fft_len}, cp_len=${cp_len}, sample_rate=${sample_rate},
    % if model() and algorithm() in ('auto', 'jed-u-admm'):
        model=${model},
    % endif
        algorithm=${algorithm}, effort=${effort}, track_phase=${track_phase},
        iterations=${iterations}, penalty=${penalty}, noise_var=${noise_var},
        backend='${backend}', threads=${threads}, track_channel=${track_channel},
        vector_in=${vector_in}, vector_out=${vector_out}, buffer_frames=${buffer_frames})
    % if model() and algorithm() not in ('auto', 'jed-u-admm'):
    self.${id}.set_model(${model})
    % endif
  callbacks:
  - set_algorithm(${algorithm})
  - set_effort(${effort})
  - set_model(${ 'None' if str(model) == repr(model()) else model } or None)
  - set_track_phase(${track_phase})
  - set_track_channel(${track_channel})
  - set_iterations(${iterations})
  - set_penalty(${penalty})
  - set_noise_var(${noise_var})
  - set_threads(${threads})

documentation: |-
  Turns antenna samples into each user's data. It finds frames on all antennas together, removes their delay, clock error and carrier offset, and runs the MIMO Detector on the subcarriers. The antennas must share a clock, and the users' arrival times and echoes must lie within the cyclic prefix. With a comb of K users, keep the prefix under the FFT length over K.

  In: each antenna's samples, at any gain.
  Out: each user's data. A frame's first item carries a frame_start tag, a dictionary of frame, valid, snr_db, inr_db (interference over noise), and for each user reliable (false where its bits should not be trusted), active, user_snr_db and, while the phase is tracked, frequency_offset. After an rx_time tag it also has time, the frame's time of arrival in the same form. A frame that was lost comes out as zeros, with lost true and no time. The others also have sample, carrier_offset (in cycles per sample) and clock_error_ppm.
  pdu: with Output Type PDUs, each user's PDUs, or those of all users on one port. A PDU arrives whole and once, with user, snr_db, time, sequence and frame in its metadata; or it is lost, and counted in the log and by lost_pdus().
  channel: for each frame, a PDU of the estimated N × K channel, with the same entries, noise_var and shape.

  Frame Format: the ID of a MIMO Resource Grid or a MIMO Frame Format variable with subcarriers, such as 48. Data runs one OFDM symbol after another, lowest subcarrier first.
  Antennas: N.
  FFT Length: a multiple of 8, above the number of subcarriers, the same at both ends.
  Cyclic Prefix: in samples, at most half the FFT length, the same at both ends.
  Sample Rate: of the inputs, in samples per second, for each frame's time of arrival. None follows rx_rate tags: use that if the rate changes while running, but not behind a resampler.
  Algorithm: Auto makes the fewest errors. Type a variable's ID to choose while running. A grid takes Auto or LMMSE.
  Effort: how Auto trades errors for speed.
  Model File: from "jedadmm train"; empty for the bundled parameters. The file is code, so use only one that you trust.
  Output Type: Symbols (constellation points), Equalized (before slicing), Bits (one a byte) or LLRs (positive means 1), all of the coded bits. Or decoded PDUs, if the Frame Format has a Code Rate.
  Track Phase: follows what remains of each user's own frequency offset.
  Input Ports: a port for each antenna, or one port of vectors.
  Output Ports: a port for each user, or one port of vectors.
  Track Channel: lets Auto follow a channel that moves within a frame. On a grid it always does.

  Iterations: None is the algorithm's default.
  Penalty: of JED-ADMM, in noise variances. None is its default.
  Noise Variance: of a sample. None estimates it for each frame.
  Backend: Auto is the native kernel, where it is built. Torch runs the model file itself.
  Threads: the cores that share the frames.
  Buffer Frames: the frames that each of the block's buffers holds. None is about 65,536 samples.

file_format: 1
