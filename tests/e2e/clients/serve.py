"""The loop that the Python programs share. test_clients.py describes it."""

import sys

OFFSETS = range(10000, 10300, 25)


def serve(run):
    for line in sys.stdin:
        port, scenario = line.split()
        run(int(port), scenario)
        print("end", flush=True)
