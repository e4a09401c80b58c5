"""`reproduce`: a published experiment, with our results beside the paper's."""

import numpy as np

from archive.jobs.radiometer_setup import build_setup
from archive.model import Columns
from retrieval.instruments.step_experiment import run_step_experiment


def time_series_step() -> tuple[Columns, Columns]:
    """The comparison with the paper, and the profiles behind it."""
    found = run_step_experiment(
        lambda contents: build_setup(contents, "the step experiment").radiometer
    )
    quantity, paper, ours = zip(*found.beside_the_paper(), strict=True)
    summary = {
        "quantity": np.array(quantity),
        "paper": np.array(paper),
        "limbase": np.round(ours, 2),
    }
    methods = found.profiles
    profiles = {
        "method": np.repeat(list(methods), len(found.heights)),
        "altitude_km": np.tile(found.heights, len(methods)),
    }
    for name in next(iter(methods.values())):
        profiles[name] = np.concatenate([each[name] for each in methods.values()])
    return summary, profiles
