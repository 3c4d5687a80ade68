"""Profiles, formulas and the choice of measurements, against known truths."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import published
import sympy
from cases import TIMES
from experiments import log_uniform, random_law
from harness import main, show, table
from scipy.integrate import solve_ivp
from system_cases import rackauckas

import binn_ppl as bp
from binn_ppl.datasets import PAPER_EXAMPLES, Truth
from binn_ppl.laws import GrowthLaw

CURVES = 100


class RandomCulture:
    """Its law, its inoculum, its noise law and how often it is read are all drawn at random."""

    def __init__(self, seed: int) -> None:
        self.draw = draw = np.random.default_rng([seed, 37])
        (self.name, law), self.size = random_law(draw), log_uniform(draw, 0.5, 500)
        self.alpha, self.noise = draw.uniform(0, 1), log_uniform(draw, 0.005, 0.05)
        self.count, first = int(draw.integers(20, 50)), log_uniform(draw, 0.003, 0.03)
        self.noise = min(self.noise, first ** (1 - self.alpha) / 2)
        path = solve_ivp(
            lambda _, x: law(np.exp(x)), [0, 200], [np.log(first)], dense_output=True, max_step=0.1
        )
        self.share: Callable = lambda time: np.exp(path.sol(time)[0])

    def reaches(self, share: float) -> float:
        time = np.linspace(0, 200, 20_000)
        return time[np.argmax(self.share(time) > share)]

    def read(self, time: np.ndarray) -> np.ndarray:
        share = self.share(time)
        return self.size * self.draw.normal(share, self.noise * share**self.alpha)

    def until(self, end: float) -> bp.GrowthData:
        return bp.GrowthData(time := np.linspace(0, end, self.count), self.read(time))


def profiles(first_seed: int) -> None:
    """curves that level off, and the same ones cut at a tenth of their plateau"""

    def measure(seed: int) -> dict:
        culture = RandomCulture(seed)
        whole = bp.fit(culture.until(culture.reaches(0.99) * culture.draw.uniform(1.1, 1.6)))
        size, alpha = (whole.profile_likelihood(x) for x in ("carrying_capacity", "alpha"))
        try:
            cut = bp.fit(culture.until(culture.reaches(0.1))).profile_likelihood(
                "carrying_capacity"
            )
        except bp.InputError:  # It shows no growth.
            cut = None
        return {
            "law": culture.name,
            "K_held": size.lower <= culture.size <= size.upper,
            "alpha_held": alpha.lower <= culture.alpha <= alpha.upper,
            "K_identifiable": size.identifiable,
            "when_cut": cut is not None and cut.identifiable,
            "held_when_cut": cut is None or cut.lower <= culture.size <= cut.upper,
        }

    rows = table(measure, range(first_seed, first_seed + CURVES))
    show(pd.concat([rows, rows.assign(law="all")]).groupby("law").mean())


def boehm(_: int) -> None:
    """profiles of the six rates, from priors of two decades about the published values"""
    data, system = published.boehm_near_its_rates()
    fit = bp.fit(data, system=system)
    for name in system.learned:
        print(fit.profile_likelihood(name).verdict, flush=True)


class _Law(GrowthLaw):
    def __init__(self, rate: Callable) -> None:
        self.rate = rate


FORMS = PAPER_EXAMPLES | {
    "smith": Truth(_Law(lambda u: 0.16 * (1 - u / 10) / (1 + u / 4)), sigma0=0.05, alpha=0.5),
    "weak allee": Truth(_Law(lambda u: 0.05 * (1 - u / 10) * (1 + u / 2.5)), sigma0=0.1, alpha=1.0),
    "monod": Truth(_Law(lambda u: 0.1 * (10 - u) / (2 + abs(10 - u))), sigma0=0.05, alpha=0.0),
}


def formulas(first_seed: int) -> None:
    """the paper's three laws and three others, under its design"""

    def measure(task: tuple[str, int]) -> dict:
        forms = bp.fit(FORMS[task[0]].sample(TIMES, seed=task[1])).formula()
        return {
            "law": task[0],
            "plausible": forms.loc[task[0], "plausible"],
            "first": forms.index[0] == task[0],
            "count": forms["plausible"].sum(),
        }

    rows = table(measure, [(x, seed) for x in FORMS for seed in range(first_seed, first_seed + 10)])
    show(pd.concat([rows, rows.assign(law="all")]).groupby("law").mean())


def products(first_seed: int) -> None:
    """whether the best form of each term of Rackauckas's test is a constant times x y"""
    case, product = rackauckas(), sympy.Symbol("x") * sympy.Symbol("y")
    for seed in range(first_seed, first_seed + 10):
        fit = bp.fit(case.data(seed), system=case.system)
        best = [fit.formula(name)["formula"].iloc[0] for name in case.system.functions]
        print(all(sympy.simplify(x / product).is_number for x in best), best, flush=True)


def designs(first_seed: int) -> None:
    """three chosen readings beside three even ones, among times up to twice the data's span"""

    def measure(seed: int) -> dict:
        culture = RandomCulture(seed)
        name = ("carrying_capacity", "max_growth_rate", "growth_law")[seed % 3]
        share = culture.draw.uniform(0.9, 0.99) if name == "carrying_capacity" else 0.95
        culture.count = int(culture.draw.integers(10, 20))
        data = culture.until(end := culture.reaches(share))
        fit = bp.fit(data)
        sizes, times = np.linspace(*fit.support, 20), np.linspace(0, 2 * end, 61)
        chosen = fit.next_measurements(name, times)

        def width(time: np.ndarray) -> float:
            more = bp.fit(
                bp.GrowthData(np.append(data.time, time), np.append(data.value, culture.read(time)))
            )
            band = more.growth_law(sizes) if name == "growth_law" else more.summary().loc[name]
            return float(np.nan_to_num(np.mean(band["upper"] - band["lower"]), nan=np.inf))

        obtained, even = width(chosen["time"].to_numpy()), width(times[[15, 30, 45]])
        ratio = chosen["width"].iloc[-1] / obtained
        return {
            "target": name,
            "narrower": obtained < even,
            "within_a_third": abs(ratio - 1) < 1 / 3,
            "ratio": ratio,
        }

    rows = table(measure, range(first_seed, first_seed + CURVES))
    groups = pd.concat([rows, rows.assign(target="all")]).groupby("target")
    show(groups.agg({"narrower": "mean", "within_a_third": "mean", "ratio": "median"}))


if __name__ == "__main__":
    main(profiles, boehm, formulas, products, designs)
