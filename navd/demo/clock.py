"""Runs a navd command at the demo's time of day: python -m navd.demo.clock LEAD COMMAND...

The story depends on the hour, since the rush hour changes routes. So each of the demo's processes
takes the time to be the machine's monotonic clock plus a lead that they all share.
"""

import runpy
import sys
import time

if __name__ == "__main__":
    lead_s = float(sys.argv.pop(1))
    time.time = lambda: time.monotonic() + lead_s
    runpy.run_module("navd", run_name="__main__")
