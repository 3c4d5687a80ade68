"""The paper's protocol as a plain PyTorch loop: the yardstick for this package's speed.

It needs only torch and NumPy, so it can run under another interpreter. It reads a JSON object
(time, value, role, epochs, threads) on standard input, and prints the seconds per epoch.
"""

import copy
import json
import math
import sys
import time

import torch
from torch import nn

BATCH, POINTS, WARM_UP_EPOCHS = 64, 256, 20


def mlp() -> nn.Sequential:
    layers: list[nn.Module] = []
    for fan_in, fan_out in [(1, 64), (64, 64), (64, 64), (64, 1)]:
        linear = nn.Linear(fan_in, fan_out)
        nn.init.xavier_normal_(linear.weight)
        nn.init.zeros_(linear.bias)
        layers += [linear, nn.Tanh()]
    return nn.Sequential(*layers[:-1])


class Binn(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.u, self.g = nn.Sequential(mlp(), nn.Softplus()), mlp()
        self.log_sigma0 = nn.Parameter(torch.tensor(-1.0))
        self.alpha = nn.Parameter(torch.tensor(0.5))

    def data_loss(self, t: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        u = self.u(t)
        sd = self.log_sigma0.exp() * u.detach().abs().clamp_min(1e-6) ** self.alpha
        return (((y - u) / sd) ** 2 / 2 + sd.log() + math.log(2 * math.pi) / 2).mean()

    def ode_loss(self, t: torch.Tensor) -> torch.Tensor:
        t = t.clone().requires_grad_()
        u = self.u(t)
        (slope,) = torch.autograd.grad(u.sum(), t, create_graph=True)
        return ((slope - u * self.g(u)) ** 2).mean()

    def bio_loss(self, t: torch.Tensor) -> torch.Tensor:
        return (torch.relu(-self.u(t)) ** 2).mean()


def seconds_per_epoch(job: dict) -> float:
    t, y = (torch.tensor(job[name])[:, None] for name in ("time", "value"))
    train, validation = (torch.tensor(job["role"]) == role for role in (0, 1))
    rows, t_end = train.nonzero()[:, 0], t.max()
    binn = Binn()
    optimiser = torch.optim.Adam(binn.parameters(), lr=1e-3)
    best_loss, best_state = math.inf, None
    for epoch in range(WARM_UP_EPOCHS + job["epochs"]):
        if epoch == WARM_UP_EPOCHS:
            began = time.perf_counter()
        for batch in rows[torch.randperm(len(rows))].split(BATCH):
            loss = (
                binn.data_loss(t[batch], y[batch])
                + binn.ode_loss(t_end * torch.rand(POINTS, 1))
                + binn.bio_loss(t_end * torch.rand(POINTS, 1))
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        held_out = binn.data_loss(t[validation], y[validation]) + binn.ode_loss(t[validation])
        if held_out.item() < best_loss:
            best_loss, best_state = held_out.item(), copy.deepcopy(binn.state_dict())
    binn.load_state_dict(best_state)
    return (time.perf_counter() - began) / job["epochs"]


if __name__ == "__main__":
    job = json.load(sys.stdin)
    if job["threads"]:
        torch.set_num_threads(job["threads"])
    print(seconds_per_epoch(job))
