# Written by `python -m tools.grc_source`: edit the source there, not this file.
id: jedadmm_channel_emulator
label: MIMO Channel Emulator
category: '[JED-ADMM]'
flags: [python]

parameters:
- id: fmt
  label: Frame Format
  dtype: raw
  default: jedadmm.FrameFormat(2)
- id: senders
  label: Senders
  dtype: int
  default: '2'
  hide: ${ 'none' if isinstance(fmt, jedadmm.PacketFormat) else 'all' }
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: model
  label: Model
  dtype: enum
  default: rayleigh
  options: [rayleigh, kronecker, rician, matrices, file]
  option_labels: [Rayleigh, Kronecker, Rician, Given matrices, Matrices from a file]
- id: matrices
  label: Matrices
  dtype: raw
  default: '[[1, 0], [0, 1], [1, 1], [1, -1]]'
  hide: ${ 'part' if model == 'matrices' else 'all' }
- id: file
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'file' else 'all' }
- id: rician_k
  label: Rician K
  dtype: real
  default: '4'
  hide: ${ 'none' if model == 'rician' else 'all' }
- id: rx_correlation
  label: Rx Correlation
  dtype: raw
  default: '0'
  hide: ${ 'all' if model in ('matrices', 'file') else 'none' if model == 'kronecker' else 'part' }
- id: tx_correlation
  label: Tx Correlation
  dtype: raw
  default: '0'
  hide: ${ 'all' if model in ('matrices', 'file') else 'none' if model == 'kronecker' else 'part' }
- id: user_power_db
  label: User Power (dB)
  dtype: real_vector
  default: '0'
  hide: part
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
  option_labels: [One for each antenna, One of vectors]
  hide: part
- id: frequency_offset
  label: Frequency Offset
  category: Impairments
  dtype: real_vector
  default: '0'
  hide: part
- id: delay
  label: Delay
  category: Impairments
  dtype: real_vector
  default: '0'
  hide: part
- id: doppler
  label: Doppler
  category: Impairments
  dtype: real
  default: '0'
  hide: ${ 'all' if model in ('matrices', 'file') else 'none' if doppler else 'part' }
- id: taps
  label: Taps
  category: Impairments
  dtype: real_vector
  default: '1'
  hide: part
- id: coherence_len
  label: Coherence Length
  category: Impairments
  dtype: raw
  default: None
  hide: ${ 'part' if coherence_len is None else 'none' }
- id: delay_profile
  label: Delay Profile
  category: Impairments
  dtype: enum
  default: none
  options: [none, tdl-a, tdl-b, tdl-c]
  option_labels: [None, TDL-A, TDL-B, TDL-C]
  hide: ${ 'all' if model in ('matrices', 'file') else 'part' if delay_profile == 'none' else 'none' }
- id: delay_spread
  label: Delay Spread
  category: Impairments
  dtype: real
  default: '1'
  hide: ${ 'all' if model in ('matrices', 'file') or delay_profile == 'none' else 'none' }
- id: interferers
  label: Interferers
  category: Interferers
  dtype: int
  default: '0'
  hide: ${ 'none' if interferers else 'part' }
- id: interferer_power_db
  label: Interferer Power (dB)
  category: Interferers
  dtype: real_vector
  default: '0'
  hide: ${ 'none' if interferers else 'part' }
- id: interferer_kind
  label: Kind
  category: Interferers
  dtype: enum
  default: noise
  options: [noise, tone, qam, burst]
  option_labels: [Noise, Tone, Another link's QAM, Bursts of noise]
  hide: part
- id: interferer_duty
  label: Duty
  category: Interferers
  dtype: raw
  default: None
  hide: part
- id: interferer_bandwidth
  label: Bandwidth
  category: Interferers
  dtype: real
  default: '1'
  hide: ${ 'all' if interferer_kind == 'tone' else 'part' }
- id: interferer_frequency
  label: Centre Frequency
  category: Interferers
  dtype: raw
  default: None
  hide: part
- id: seed
  label: Seed
  category: Advanced
  dtype: int
  default: '0'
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
  vlen: ${ getattr(fmt, 'users', senders) if vector_in == 'True' else 1 }
  multiplicity: ${ 1 if vector_in == 'True' else getattr(fmt, 'users', senders) }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_out == 'True' else 1 }
  multiplicity: ${ 1 if vector_out == 'True' else min(antennas, 1024) }
- domain: message
  id: channel
  optional: true

asserts:
- ${ isinstance(fmt, (jedadmm.FrameFormat, jedadmm.ResourceGrid, jedadmm.PacketFormat)) }
- ${ 1 <= senders <= 256 }
- ${ 1 <= antennas <= 1024 }
- ${ isinstance(fmt, jedadmm.PacketFormat) or antennas * (fmt.subcarriers or 1) * fmt.frame_len <= 33554432 }
- ${ -300 <= snr_db <= 300 }
- ${ model != 'matrices' or jedadmm.ChannelModel(antennas, getattr(fmt, 'users', senders), matrices) }
- ${ model != 'file' or file != '' }
- ${ model != 'rician' or rician_k >= 0 }
- ${ model in ('matrices', 'file') or jedadmm.ChannelModel(antennas, 1, rx_correlation=rx_correlation) }
- ${ model in ('matrices', 'file') or jedadmm.ChannelModel(1, getattr(fmt, 'users', senders), tx_correlation=tx_correlation) }
- ${ len(user_power_db) in (1, getattr(fmt, 'users', senders)) and max(map(abs, user_power_db)) <= 200 }
- ${ len(frequency_offset) in (1, getattr(fmt, 'users', senders)) and max(map(abs, frequency_offset)) <= 0.5 }
- ${ len(delay) in (1, getattr(fmt, 'users', senders)) and 0 <= min(delay) <= max(delay) <= 65536 }
- ${ 0 <= doppler <= 0.5 }
- ${ any(taps) and len(taps) <= 1024 }
- ${ coherence_len is None or isinstance(coherence_len, int) and coherence_len >= 0 }
- ${ model in ('matrices', 'file') or delay_profile == 'none' or len(taps) == 1 }
- ${ model in ('matrices', 'file') or delay_profile == 'none' or 0 <= delay_spread <= 100 }
- ${ 0 <= interferers <= 64 }
- ${ not interferers or len(interferer_power_db) in (1, interferers) }
- ${ max(map(abs, interferer_power_db)) <= 100 }
- ${ interferer_duty is None or 1e-4 <= interferer_duty <= 1 }
- ${ interferer_kind == 'tone' or 1e-4 <= interferer_bandwidth <= 1 }
- ${ interferer_frequency is None or abs(interferer_frequency) <= 0.5 }
- ${ seed >= 0 }
- ${ buffer_frames is None or isinstance(buffer_frames, int) and buffer_frames >= 2 }

templates:
  imports: from gnuradio import jedadmm
  make: |-
    jedadmm.channel_emulator(
        ${fmt}, ${antennas}, ${snr_db},
    % if model == 'matrices':
        ${matrices},
    % elif model == 'file':
        ${file},
    % else:
        '${model}', ${rx_correlation}, ${tx_correlation}, doppler=${doppler},
    % endif
    % if not (model in ('matrices', 'file') or delay_profile == 'none'):
        delay_profile='${delay_profile}', delay_spread=${delay_spread},
    % endif
    % if model == 'rician':
        rician_k=${rician_k},
    % endif
        seed=${seed}, user_power_db=${user_power_db}, frequency_offset=${frequency_offset},
        delay=${delay}, taps=${taps}, coherence_len=${coherence_len},
    % if not hasattr(fmt(), 'users'):
        senders=${senders},
    % endif
        interferers=[jedadmm.Interferer(_db, '${interferer_kind}', ${interferer_duty}, ${'1' if interferer_kind == 'tone' else interferer_bandwidth}, ${interferer_frequency}) for _db in (list(${interferer_power_db}) * 64)[:${interferers}]],
        vector_in=${vector_in}, vector_out=${vector_out}, buffer_frames=${buffer_frames})
  callbacks:
  - set_snr_db(${snr_db})
  - set_frequency_offset(${frequency_offset})
  - set_interferers([jedadmm.Interferer(_db, '${interferer_kind}', ${interferer_duty}, ${'1' if interferer_kind == 'tone' else interferer_bandwidth}, ${interferer_frequency}) for _db in (list(${interferer_power_db}) * 64)[:${interferers}]])

documentation: |-
  A fading channel from K users to N antennas, with noise and interferers. One seed always gives one output.

  In: each user's samples.
  Out: each antenna's samples. Tags pass through once.
  channel: for each new channel, a PDU of the true N × K matrix, with frame, noise_var and shape.

  Frame Format: the ID of a MIMO Resource Grid or a MIMO Frame Format variable, or of a MIMO Packet Format one.
  Senders: K, with a packet format. Make their transmitters Continuous. The SNR is then each one's own, and with no Coherence Length each burst gets a new channel.
  Antennas: N.
  SNR (dB): at each antenna, of all users together.
  Model: Rayleigh and Kronecker are Gaussian, and obey the correlations. Rician adds a plane wave for each user.
  Matrices: one N × K matrix or a stack of them, replayed in order. From larger matrices, antennas and users are picked at random.
  File: such matrices in a .npy file.
  Rician K: the power of the plane wave over the scattered power (linear).
  Rx Correlation: a coefficient between neighbours, or the whole matrix.
  Tx Correlation: a coefficient between neighbours, or the whole matrix.
  User Power (dB): one gain, or one for each user.
  Input Ports: a port for each user, or one port of vectors.
  Output Ports: a port for each antenna, or one port of vectors.

  Frequency Offset: in cycles per sample (hertz over the sample rate); one, or one for each user.
  Delay: in samples; one, or one for each user. Any fraction adds 16 samples to all.
  Doppler: the largest shift, in cycles per sample; on subcarriers, per OFDM symbol.
  Taps: the r.m.s. amplitude of the fading path at each sample of delay, to any scale.
  Coherence Length: None draws a channel for each frame: for each burst of a Single-Carrier or OFDM Transmitter, and otherwise for each frame and subcarrier. Or give the samples between draws, or 0 to keep one channel; a waveform that has lost its tags needs one of these.
  Delay Profile: a tapped delay line of 3GPP TR 38.901, in the place of Taps. It adds 16 samples to every delay of a waveform. It also works on subcarriers, and ties their channels together.
  Delay Spread: of that profile, r.m.s., in samples: seconds times the sample rate or, on subcarriers, times the bandwidth of them all.

  Interferers: how many, each with a channel of its own. 0 turns them off, also while running.
  Interferer Power (dB): over that of all users together; one, or one for each interferer.
  Kind: Gaussian noise, a tone, symbols of the frame's constellation, or noise with a Duty of 0.25.
  Duty: the share of each frame for which it is on. None leaves it to the Kind.
  Bandwidth: the share that it fills of the sample rate, or of a frame's subcarriers.
  Centre Frequency: in the same unit, from -0.5 to 0.5. None draws one with each channel.

  Seed: of the channels and the noise.
  Buffer Frames: the frames that each of the block's buffers holds. None is about 65,536 samples.

file_format: 1
