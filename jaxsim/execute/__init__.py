"""The executors, which run a program for many replicas. Only they know of lanes, tiles, threads and devices."""
