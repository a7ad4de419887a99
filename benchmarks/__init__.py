"""Speed and footprint, as ratios from one run. From the project's root: python -m benchmarks.NAME"""
