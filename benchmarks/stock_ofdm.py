"""GNU Radio's own OFDM receiver on one antenna, as a yardstick for speed."""

import time

import numpy as np

from gnuradio import blocks, digital, gr
from jedadmm._signal.channels import complex_normal

SAMPLES = 1_000_000


def signals():
    """Noise, and back-to-back packets of 100 bytes 30 dB above it."""
    rng, graph, sink = np.random.default_rng(0), gr.top_block(), blocks.vector_sink_c()
    payloads = blocks.vector_source_b(rng.integers(0, 256, 60_000).tolist())
    tagged = blocks.stream_to_tagged_stream(1, 1, 100, "packet_length")
    graph.connect(payloads, tagged, digital.ofdm_tx(), sink)
    graph.run()
    packets = np.array(sink.data()[:SAMPLES], np.complex64)
    noise = 0.03 * complex_normal(rng, (SAMPLES,))
    return noise, packets / packets.std() + noise


def rate(samples):
    """Millions of samples for each second of CPU, over all threads.

    `ofdm_rx` may never finish on a stream that ends, so it is stopped when its source has.
    """
    graph, source = gr.top_block(), blocks.vector_source_c(samples)
    graph.connect(source, digital.ofdm_rx(), blocks.null_sink(1))
    began = time.process_time()
    graph.start()
    while source.nitems_written(0) < len(samples):
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    return len(samples) / (time.process_time() - began) / 1e6
