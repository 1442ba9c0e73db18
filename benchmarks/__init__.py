"""Side-by-side timings. Run ``python -m benchmarks`` in the checkout, with the ``bench`` extra."""
