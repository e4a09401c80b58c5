import argparse
import tempfile
from pathlib import Path

from benchmarks import archive_rates

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("--days", type=int, default=365, help="of simulated data; a year needs 8 GB")
parser.add_argument("--mls", type=Path, nargs="+", help="measured Aura MLS files to ingest")
arguments = parser.parse_args()

print("| Job | limbase | Rate | Peer | Speed-up |\n|---|---|---|---|---|")
with tempfile.TemporaryDirectory() as scratch:
    if arguments.mls:
        archive_rates.ingest_measured(Path(scratch), arguments.mls)
    archive_rates.simulated_archive(Path(scratch), arguments.days)
