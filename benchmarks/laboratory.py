"""Real experiments in a user's own equations: subjects, doses, counts and stiff models."""

import time
from dataclasses import dataclass
from itertools import pairwise, product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import published
from cases import inside
from experiments import log_uniform, random_law
from harness import main, show, table
from published import PLASMA, TUMOUR
from scipy.integrate import solve_ivp
from scipy.stats import norm

import binn_ppl as bp

STUDIES = 100
# The design of the theophylline study.
HOURS = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
# That of the erlotinib study, and a schedule that it did not try.
DAYS = np.array([0, 2, 4, 7, 9, 11, 14, 16, 18, 21, 23, 25, 28, 30.0])
DOSED, UNSEEN = np.array([3, 4, 5, 6, 7, 8, 14, 15, 16.0]), np.arange(3, 28, 3.0)


def holds(summary: pd.DataFrame, truths: dict[str, float]) -> dict[str, bool]:
    return {k: summary.at[k, "lower"] <= x <= summary.at[k, "upper"] for k, x in truths.items()}


def negative_log_likelihood(fit: bp.SystemFit) -> float:
    points = fit.residuals()
    return -norm.logpdf(points["residual"], 0, points["sd"]).sum()


def known_values(_: int) -> None:
    """influenza and theophylline, and the PEtab problems at their published constants"""
    data, system = published.influenza()
    print(bp.fit(data, system=system, distribution="negative_binomial"), end="\n\n")
    print(
        bp.fit(published.theophylline(), system=published.oral_dose(), noise="additive"), end="\n\n"
    )
    for problem in (published.boehm, published.crauste):
        data, system = problem(known=True)
        print(problem.__name__, f"{negative_log_likelihood(bp.fit(data, system=system)):.4f}")


def from_priors(first_seed: int) -> None:
    """the PEtab problems, from priors that are even in the log over their whole ranges"""
    for problem, noise in [(published.boehm, "additive"), (published.crauste, "power")]:
        (data, system), began = problem(known=False), time.perf_counter()
        fit = bp.fit(data, system=system, noise=noise, seed=first_seed)
        seconds = time.perf_counter() - began
        print(fit, f"{negative_log_likelihood(fit):.3f} in {seconds:.0f} s", sep="\n", flush=True)


def oral_study(seed: int, count: int = 12) -> tuple[bp.GrowthData, dict[str, float]]:
    """Random constants, SDs and doses; the levels are the closed form."""
    draw = np.random.default_rng([seed, 23])
    ka, ke, clearance = (log_uniform(draw, x / 1.5, x * 1.5) for x in (1.6, 0.085, 0.04))
    sds, sigma = draw.uniform([0.3, 0.1], [0.8, 0.35]), draw.uniform(0.3, 1)
    own_ka, own_clearance = (np.exp(draw.normal(0, sds, (count, 2))) * [ka, clearance]).T[..., None]
    dose = draw.uniform(3, 6, (count, 1))
    shape = (np.exp(-ke * HOURS) - np.exp(-own_ka * HOURS)) * own_ka / (own_ka - ke)
    data = bp.GrowthData(
        np.tile(HOURS, count),
        draw.normal(dose * ke / own_clearance * shape, sigma).ravel(),
        np.repeat(range(count), len(HOURS)),
        conditions=pd.DataFrame({"Dose": dose[:, 0]}),
    )
    truths = {"ka": ka, "ke": ke, "Cl": clearance, "sigma0[conc]": sigma}
    return data, truths | {"variation[ka]": sds[0], "variation[Cl]": sds[1]}


def subjects(first_seed: int) -> None:
    """how often 95% intervals hold the truth, in studies of the theophylline design"""
    system = published.oral_dose()

    def measure(seed: int) -> dict:
        data, truths = oral_study(seed)
        fit = bp.fit(data, system=system, noise="additive")
        return holds(fit.summary(), truths) | {"warned": bool(fit.flags)}

    show(table(measure, range(first_seed, first_seed + 2 * STUDIES)).mean())


def correlated_study(seed: int) -> tuple[bp.GrowthData, float, np.ndarray]:
    """Gompertz tumours with correlated constants; that correlation; and 500 new mice's sizes."""
    draw = np.random.default_rng([seed, 27])
    typical = [log_uniform(draw, 0.3, 0.7), log_uniform(draw, 0.06, 0.12)]
    sds, rho, count = draw.uniform(0.1, 0.4, 2), draw.uniform(-0.6, 0.95), draw.integers(8, 25)
    covariance = np.outer(sds, sds) * [[1, rho], [rho, 1]]
    growth, slowing = np.exp(draw.multivariate_normal(np.log(typical), covariance, count + 500)).T
    sizes = np.exp((growth / slowing)[:, None] * -np.expm1(-np.outer(slowing, DAYS[1:])))
    read = sizes[:count] * np.exp(draw.normal(0, draw.uniform(0.05, 0.2), sizes[:count].shape))
    time, mouse = np.meshgrid(DAYS[1:], range(count))
    return bp.GrowthData(time.ravel(), read.ravel(), mouse.ravel()), rho, sizes[count:]


def gompertz_mice() -> bp.System:
    return bp.System(
        lambda t, u, p: {"size": u["size"] * (p["growth"] - p["slowing"] * jnp.log(u["size"]))},
        constants={
            "growth": bp.Random(dist.LogNormal(-1, 1)),
            "slowing": bp.Random(dist.LogNormal(-2.5, 1)),
        },
        starts={"size": 1},
        start_time=0,
    )


def new_subjects(first_seed: int) -> None:
    """the share of new mice within the band, and its width in the log beside the true one"""
    system = gompertz_mice()

    def measure(seed: int) -> dict:
        data, rho, new = correlated_study(seed)
        fit = bp.fit(data, system=system, noise="multiplicative", distribution="lognormal")
        lower, upper = (fit.simulate(DAYS[1:])[end].to_numpy() for end in ("lower", "upper"))
        true_width = np.ptp(np.quantile(np.log(new[:, -1]), [0.025, 0.975]))
        return holds(fit.summary(), {"correlation[growth, slowing]": rho}) | {
            "new mice": np.mean((new >= lower) & (new <= upper)),
            "width": np.log(upper[-1] / lower[-1]) / true_width,
        }

    show(table(measure, range(first_seed, first_seed + STUDIES)).mean())


@dataclass
class Trial:
    """Eight control mice and six treated, with a random effect of the drug."""

    seed: int

    def __post_init__(self) -> None:
        self.draw = draw = np.random.default_rng([self.seed, 24])
        most, half, hill = draw.uniform(0.3, 0.9), log_uniform(draw, 1, 15), draw.uniform(0.8, 2.5)
        shapes = [
            lambda c: c / 8,
            lambda c: c / (half + c) * (half + 8) / 8,
            lambda c: (1 + (half / 8) ** hill) * c**hill / (half**hill + c**hill),
            lambda c: np.log1p(c / half) / np.log1p(8 / half),
        ]
        shape = shapes[draw.integers(len(shapes))]
        self.terms = {
            "volume": log_uniform(draw, 0.15, 0.3),
            "elimination": log_uniform(draw, 2.5, 7),
            "removal": log_uniform(draw, 0.3, 1.5),
            "kill": lambda c: most * shape(np.maximum(c, 0)),
        }
        self.growth = log_uniform(draw, 0.08, 0.2) * np.exp(
            draw.normal(0, draw.uniform(0.1, 0.3), 14)
        )
        self.slowing = log_uniform(draw, 0.5, 3) * np.exp(
            draw.normal(0, draw.uniform(0.1, 0.8), 14)
        )
        self.first, self.dose = 0.12 * np.exp(draw.normal(0, 0.4, 14)), draw.uniform(2.1, 3.1, 14)

    def course(self, mouse: int, dosed: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The plasma level and the tumour, solved by SciPy from one dose to the next."""
        terms = self.terms | {"growth": self.growth[mouse], "slowing": self.slowing[mouse]}
        names = "depot", "plasma", "dividing", "dying"

        def rates(t: float, y: np.ndarray) -> list[float]:
            return list(published.treatment(t, dict(zip(names, y, strict=True)), terms).values())

        state, found = np.array([0, 0, self.first[mouse], 0]), np.zeros((4, len(times)))
        for begin, end in pairwise([0, *dosed, 30]):
            solved = solve_ivp(
                rates, (begin, end), state, "LSODA", dense_output=True, rtol=1e-8, atol=1e-11
            )
            if (at := (times >= begin) & (times <= end)).any():
                found[:, at] = solved.sol(times[at])
            state = solved.y[:, -1] + [self.dose[mouse], 0, 0, 0]
        return np.array([found[1], found[2] + found[3]])

    def doses(self, mouse: int, dosed: np.ndarray) -> pd.DataFrame:
        given = {"kind": "add", "state": "depot", "amount": self.dose[mouse], "series": mouse}
        return pd.DataFrame({"time": dosed, **given})

    def data(self) -> bp.GrowthData:
        """Each treated mouse gives one sample of plasma, at its own time after a dose."""
        rows, noise = [], self.draw.uniform(0.08, 0.2)
        for mouse, after in enumerate([np.nan] * 8 + [0.013, 0.02, 0.04, 0.1, 0.25, 0.42]):
            times = np.append(DAYS, 14 + after)
            plasma, tumour = self.course(mouse, DOSED if mouse >= 8 else DOSED[:0], times)
            rows += [(t, x, mouse, TUMOUR) for t, x in zip(DAYS, tumour, strict=False)]
            rows += [(times[-1], plasma[-1], mouse, PLASMA)] * (mouse >= 8)
        times, level, mouse, state = map(np.array, zip(*rows, strict=True))
        events = pd.concat([self.doses(k, DOSED) for k in range(8, 14)])
        return bp.GrowthData(
            times, self.draw.normal(level, noise * level), mouse, state=state, events=events
        )

    def scored(self) -> dict:
        fit = bp.fit(self.data(), system=published.treated_tumours())
        kill, truth = fit.function("kill"), self.course(8, UNSEEN, DAYS[2:])[1]
        other = fit.simulate(DAYS[2:], state=TUMOUR, series=8, events=self.doses(8, UNSEEN))
        true_kill = self.terms["kill"](kill["plasma"].to_numpy())
        return {
            "effect": inside(kill.isel(plasma=slice(1, None)), true_kill[1:]),
            "effect_error": float(np.median(np.abs(kill["estimate"][1:] / true_kill[1:] - 1))),
            "outcome": inside(other, truth),
            "outcome_error": abs(other["estimate"][-1].item() / truth[-1] - 1),
            "outcome_factor": (other["upper"] / other["lower"])[-1].item(),
            "warned": bool(fit.flags),
            "flags": " ".join(fit.flags),
        }


def schedules(first_seed: int) -> None:
    """twins of the erlotinib study: the drug's effect, and one mouse under another schedule"""
    rows = table(Trial.scored, map(Trial, range(first_seed, first_seed + 40)))
    how = {k: "median" if k.endswith(("error", "factor")) else "mean" for k in rows.columns[:-1]}
    show(rows.agg(how))
    show(rows["flags"].value_counts())


def counts(first_seed: int) -> None:
    """means that grow to at most 40: how often the interval holds the largest rate"""

    def logistic(t, u, p):
        return {"cells": p["r"] * u["cells"] * (1 - u["cells"] / p["K"])}

    system = bp.System(logistic, {"r": dist.LogNormal(0, 1.5), "K": dist.LogNormal(3, 1.5)})

    def measure(task: tuple[str, str, int]) -> dict:
        model, noise, seed = task
        draw = np.random.default_rng([seed, 25])
        shape = random_law(draw)[1] if model == "growth" else lambda x: 1 - x
        rate, size, first = (
            log_uniform(draw, 0.1, 1.5),
            draw.uniform(15, 40),
            log_uniform(draw, 0.2, 2),
        )
        times = np.linspace(
            0, (4 + np.log(size / first)) / rate * draw.uniform(1, 1.5), draw.choice([16, 40])
        )
        mean = solve_ivp(
            lambda t, u: rate * u * shape(u / size),
            times[[0, -1]],
            [first],
            t_eval=times,
            rtol=1e-9,
        ).y[0]
        means, dispersion = np.tile(mean, count := draw.choice([1, 3])), log_uniform(draw, 8, 60)
        means = means if noise == "poisson" else draw.gamma(dispersion, means / dispersion)
        data = bp.GrowthData(
            np.tile(times, count), draw.poisson(means), np.repeat(range(count), len(times))
        )
        fit = bp.fit(data, distribution=noise, **{"system": system} if model == "system" else {})
        row = fit.summary().loc["r" if model == "system" else "max_growth_rate"]
        truth = rate * (1 if model == "system" else shape(mean / size).max())
        return {
            "model": model,
            "noise": noise,
            "held": row["lower"] <= truth <= row["upper"],
            "warned": bool(fit.flags),
            "error": abs(row["estimate"] / truth - 1),
        }

    seeds = range(first_seed, first_seed + STUDIES)
    rows = table(measure, product(["growth", "system"], ["poisson", "negative_binomial"], seeds))
    how = dict.fromkeys(rows.columns[2:-1], "mean") | {"error": "median"}
    show(rows.groupby(["model", "noise"]).agg(how))


def by_hand(data: bp.GrowthData) -> None:
    """The theophylline model in plain NumPyro, through Diffrax."""
    import diffrax

    count, term = len(data.series_names), diffrax.ODETerm(published.absorption)
    ke = numpyro.sample("ke", dist.LogNormal(-2, 1))
    own = {}
    for name, centre in {"ka": 0, "Cl": -3}.items():
        typical = numpyro.sample(name, dist.Normal(centre, 1))
        sd = numpyro.sample(f"sd_{name}", dist.LogNormal(np.log(0.3), 1.3))
        own[name] = numpyro.sample(f"own_{name}", dist.LogNormal(typical, sd).expand([count]))

    def blood(ka: jax.Array, dose: jax.Array) -> jax.Array:
        return diffrax.diffeqsolve(
            term,
            diffrax.Tsit5(),
            0.0,
            HOURS[-1],
            None,
            {"gut": dose, "blood": 0.0},
            {"ka": ka, "ke": ke},
            saveat=diffrax.SaveAt(ts=HOURS),
            stepsize_controller=diffrax.PIDController(1e-5, 1e-7),
            max_steps=512,
            throw=False,
        ).ys["blood"]

    level = jax.vmap(blood)(own["ka"], data.conditions["Dose"].to_numpy()) * ke / own["Cl"][:, None]
    sigma = numpyro.sample("sigma", dist.LogNormal(0, 2))
    numpyro.sample("value", dist.Normal(level.ravel(), sigma), obs=data.value)


def cost(first_seed: int) -> None:
    """warm fits of 1, 12 and 120 subjects, and NUTS through Diffrax; run it on an idle machine"""
    system, seconds = published.oral_dose(), {}
    for count in (1, 12, 120):
        taken = []
        for seed in range(first_seed, first_seed + 6):
            data, began = oral_study(seed, count)[0], time.perf_counter()
            bp.fit(data, system=system, noise="additive").summary()
            taken.append(time.perf_counter() - began)
        seconds[count] = np.median(taken[1:])
        print(f"{count}: {seconds[count]:.2f} s warm, {taken[0]:.1f} s with compiling", flush=True)
    print(
        f"12 over 1: {seconds[12] / seconds[1]:.2f}; 120 over 12: {seconds[120] / seconds[12]:.2f}"
    )
    data = oral_study(first_seed)[0]
    with jax.enable_x64(True):
        kernel = numpyro.infer.NUTS(by_hand, init_strategy=numpyro.infer.init_to_median)
        sampler = numpyro.infer.MCMC(kernel, num_warmup=300, num_samples=500, progress_bar=False)
        began = time.perf_counter()
        sampler.run(jax.random.key(0), data)
        draws = jax.device_get(sampler.get_samples())
    print(f"NUTS through Diffrax, one chain: {time.perf_counter() - began:.0f} s with compiling")
    theirs = {"ka": np.exp(draws["ka"]), "ke": draws["ke"], "Cl": np.exp(draws["Cl"])}
    theirs |= {f"variation[{name}]": draws[f"sd_{name}"] for name in ("ka", "Cl")}
    ends = pd.DataFrame({k: np.quantile(x, [0.5, 0.025, 0.975]) for k, x in theirs.items()}).T
    ours = bp.fit(data, system=system, noise="additive").summary().iloc[:5, :3]
    show(ours.join(ends.set_axis(["NUTS", "from", "to"], axis=1)))


if __name__ == "__main__":
    main(known_values, from_priors, subjects, new_subjects, schedules, counts, cost)
