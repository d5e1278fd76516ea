"""Measures S21 under random patterns with a network analyser, and writes a log for 'irsfl fit'. It needs no radios.

Set the analyser to a linear sweep of S21 first. The commands are those of Keysight's PNA; others differ in a word or two.

    python3 examples/analyser_sweep.py /dev/ttyUSB0 TCPIP::ADDRESS::5025::SOCKET place0.npz [--protocol link]
    irsfl fit place0.npz --out room.json
"""
import argparse

import numpy as np
import pyvisa

import irsfl

parser = argparse.ArgumentParser(description="Log S21 against the surface's patterns.")
parser.add_argument("port", help="the board's serial port")
parser.add_argument("analyser", help="the analyser's VISA resource")
parser.add_argument("log", help="the .npz file to write; it must not exist")
parser.add_argument("--protocol", default="opensourceris", choices=["opensourceris", "link"])
options = parser.parse_args()

analyser = pyvisa.ResourceManager("@py").open_resource(options.analyser, timeout=30_000)
assert isinstance(analyser, pyvisa.resources.MessageBasedResource)
analyser.read_termination = analyser.write_termination = "\n"
analyser.write("FORM:DATA ASC;:INIT:CONT OFF")
start_hz, stop_hz, points = (float(analyser.query(f"SENS:{name}?")) for name in ("FREQ:STAR", "FREQ:STOP", "SWE:POIN"))
frequencies_hz = np.linspace(start_hz, stop_hz, int(points))

with irsfl.Bench(settings={"irs.driver": options.protocol, "irs.ports": [options.port]}) as bench, open(options.log, "xb") as log:
    # With phases, a quarter more patterns than elements are enough to fit the channel and to check the fit.
    patterns = np.random.default_rng(1).integers(bench.state_count, size=(bench.element_count * 5 // 4 + 16, bench.element_count))
    traces = []
    try:
        for pattern in patterns:
            bench.set_pattern(pattern)  # returns when the board has confirmed it and settled
            analyser.query("INIT:IMM;*OPC?")
            traces.append(np.array(analyser.query_ascii_values("CALC:DATA? SDATA")).view(complex))
    finally:
        # What was measured before a failure or Ctrl-C is kept.
        np.savez(log, patterns=patterns[:len(traces)], s21=traces, frequenciesHz=frequencies_hz)
        analyser.close()
print(f"{options.log}: {len(traces)} patterns at {len(frequencies_hz)} frequencies")
