import argparse
import tempfile
import warnings
from pathlib import Path

from archive import LimbaseWarning
from benchmarks import archive_rates, inversion, limb_scan, matching, stores

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("--days", type=int, default=365, help="of simulated data; a year needs 10 GB")
parser.add_argument("--mls", type=Path, nargs="+", help="measured Aura MLS files to ingest")
JOBS = {
    "archive": lambda folder: archive_rates.run(folder, arguments.days),
    "matching": lambda folder: matching.kernel(folder, arguments.days),
    "ingest": lambda folder: arguments.mls and stores.ingest_measured(folder, arguments.mls),
    "stores": stores.both_databases,
    "batch": inversion.batch,
    "series": lambda _: inversion.series(),
    "scan": limb_scan.scan,
    "start": stores.start_up,
    "retrieve": limb_scan.retrievals,
}
parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
arguments = parser.parse_args()

warnings.simplefilter("ignore", LimbaseWarning)
print("| Job | limbase | Peer | Speed-up | Target |\n|---|---|---|---|---|")
for name in arguments.only:
    with tempfile.TemporaryDirectory() as scratch:
        JOBS[name](Path(scratch))
