"""Sums up one run of lab.sh's `bufferbloat`. Usage: bufferbloat.py IPERF_JSON PING_OUTPUT PINGS_SENT"""

import json
import re
import sys
from pathlib import Path

transfer = json.loads(Path(sys.argv[1]).read_text())
delays = sorted(float(delay) for delay in re.findall(r"time=([\d.]+) ms", Path(sys.argv[2]).read_text()))
figures = {
    "goodput_bps": transfer["end"]["sum_received"]["bits_per_second"],
    "ping_p50_ms": delays[len(delays) // 2],
    "ping_p95_ms": delays[len(delays) * 95 // 100],
    "ping_loss": 1 - len(delays) / int(sys.argv[3]),
}
print(json.dumps(figures))
