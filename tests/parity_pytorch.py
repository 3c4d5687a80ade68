"""The paper's objective in PyTorch, sharing no code with the package: the source of "exact".

    python tests/parity_pytorch.py           # checks both parity files against PyTorch
    python tests/parity_pytorch.py --write   # computes their answers again

It needs torch and NumPy alone. `data/parity.json` holds small networks, their batches and every
answer. The paper's full networks are too large for that, so `parity_full.py` draws them from a
seed, and `data/parity_full.json` holds the losses and a digest of each array.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np
import parity_full
import torch

DATA = Path(__file__).parent / "data"


def each_array(function, params):
    """`function` applied to every weight, bias and noise parameter."""
    layers = {
        net: [{kind: function(layer[kind]) for kind in "wb"} for layer in params[net]]
        for net in "ug"
    }
    return layers | {name: function(params[name]) for name in ("log_sigma0", "alpha")}


def trainable(params):
    return each_array(lambda x: torch.tensor(x, dtype=torch.float64, requires_grad=True), params)


def network(layers, x):
    hidden = x[:, None]
    for layer in layers[:-1]:
        hidden = torch.tanh(hidden @ layer["w"] + layer["b"])
    return (hidden @ layers[-1]["w"] + layers[-1]["b"])[:, 0]


def losses(params, batch, settings):
    t, y, t_ode, t_bio = (
        torch.tensor(batch[name], dtype=torch.float64) for name in ("t", "y", "t_ode", "t_bio")
    )

    def size(time):
        raw = network(params["u"], time)
        return torch.nn.functional.softplus(raw) if settings["output"] == "softplus" else raw

    u = size(t)
    if settings["data_loss"] == "mse":
        data = ((y - u) ** 2).mean()
    else:
        at = {"detached": u.detach(), "latent": u, "observed": y}[settings["noise_at"]]
        sd = params["log_sigma0"].exp() * at.abs().clamp_min(1e-6) ** params["alpha"]
        data = (((y - u) / sd) ** 2 / 2 + sd.log() + math.log(2 * math.pi) / 2).mean()
    along = size(t_ode.requires_grad_())
    (slope,) = torch.autograd.grad(along.sum(), t_ode, create_graph=True)
    ode = ((slope - along * network(params["g"], along)) ** 2).mean()
    bio = (torch.relu(-size(t_bio)) ** 2).mean()
    terms = {"data": data, "ode": ode, "bio": bio}
    weighted = (w * term for w, term in zip(settings["weights"], terms.values(), strict=True))
    return terms | {"total": sum(weighted)}


def case(problem, settings, record):
    params = trainable(problem["params"])
    terms = losses(params, problem["batches"][0], settings)
    terms["total"].backward()
    gradient = each_array(lambda x: record(0 * x.detach() if x.grad is None else x.grad), params)
    loss = {name: term.item() for name, term in terms.items()}
    return {"settings": settings, "loss": loss, "gradient": gradient}


def adam(problem, settings, record):
    params, leaves, history = trainable(problem["params"]), [], []
    each_array(leaves.append, params)
    optimiser = torch.optim.Adam(leaves, lr=1e-3)
    for batch in problem["batches"]:
        optimiser.zero_grad()
        total = losses(params, batch, settings)["total"]
        total.backward()
        optimiser.step()
        history.append(total.item())
    final = each_array(lambda x: record(x.detach()), params)
    return {"settings": settings, "losses": history, "params": final}


def answers(problem, asked, record):
    return {
        "cases": [case(problem, entry["settings"], record) for entry in asked["cases"]],
        "adam": adam(problem, asked["adam"]["settings"], record),
    }


def numbers_in(tree):
    if isinstance(tree, dict):
        return [x for key in sorted(tree) for x in numbers_in(tree[key])]
    if isinstance(tree, list):
        return [x for item in tree for x in numbers_in(item)]
    return [] if isinstance(tree, str) else [tree]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    small = json.loads((DATA / "parity.json").read_text())
    files = {
        "parity.json": small | answers(small, small, lambda x: x.tolist()),
        "parity_full.json": answers(parity_full.problem(), small, parity_full.digest),
    }
    for name, contents in files.items():
        if write:
            (DATA / name).write_text(json.dumps(contents))
        kept = numbers_in(json.loads((DATA / name).read_text()))
        np.testing.assert_allclose(kept, numbers_in(contents), rtol=1e-10, atol=1e-13)
        print(f"{name}: all {len(kept)} numbers agree with PyTorch {torch.__version__}")
