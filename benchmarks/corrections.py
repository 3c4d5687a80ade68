"""What each correction outside the model is for: the study that needs it, run without it.

Compare each table with that of the study itself. For `few_offsets`, that is `with_all`.
"""

from collections.abc import Callable
from unittest.mock import patch

import accuracy
import baseline
import experiments
import numpy as np
import robustness
import variation
import wandering
from harness import main

from binn_ppl.errors import FitError
from binn_ppl.inference import corrections


def at_the_peak(rates, estimate, error, supported, reached):
    at = int(np.where(supported, estimate, -np.inf).argmax())
    return rates[:, at].copy(), at


def few_offsets(first_seed: int) -> None:
    with patch.object(baseline, "DATA_SETS", 3):
        baseline.offsets(first_seed)


def with_all(first_seed: int) -> None:
    """few_offsets, with every correction"""
    few_offsets(first_seed)


# For each: what stands in its place, and the studies that show the loss.
WITHOUT = {
    "restricted_likelihood": (lambda leverage, sd: 0 * sd, [robustness.few_points]),
    "switch_shrinkage": (lambda on, variance: np.sqrt(on.clip(1e-3)), [accuracy.default]),
    "bounded_curvature": (lambda observed, whitener: observed, [robustness.few_points]),
    "degrees_of_freedom": (lambda spare, sites: np.inf, [robustness.few_points]),
    "noise_widening": (
        lambda spare, sd, prior: 1 + 0 * sd,
        [robustness.few_points],
    ),
    "kurtosis_widening": (lambda misses: 1.0, [wandering.like_wells]),
    "jackknife_widening": (
        lambda residual, rows, *_: np.eye(rows.shape[1]),
        [variation.split_halves],
    ),
    "with_uncertain_spreads": (lambda site, *_: site, [variation.populations]),
    "model_average": (lambda rows, *_: rows, [few_offsets]),
    "largest": (at_the_peak, [few_offsets]),
    "with_other_inocula": (lambda rows, _: rows, [experiments.lone_curves]),
    "continued": (lambda rates, *_: rates, [accuracy.default]),
}


def without(name: str) -> Callable[[int], None]:
    def run(first_seed: int) -> None:
        from binn_ppl.inference.mode.terms import evaluate_piece

        evaluate_piece.programs.clear()  # The first correction is compiled in.
        with patch.object(corrections, name, WITHOUT[name][0]):
            for study in WITHOUT[name][1]:
                try:
                    study(first_seed)
                except FitError as error:
                    print(f"A fit failed. {error}\n")

    run.__name__, run.__doc__ = name, ", ".join(study.__name__ for study in WITHOUT[name][1])
    return run


if __name__ == "__main__":
    main(with_all, *map(without, WITHOUT))
