"""A run in plain NumPy, on which the statements of the algorithms act."""

from collections import defaultdict

import numpy as np

LOW, HIGH = np.array([-1.0, 0.0, 0.5, -2.0]), np.array([1.0, 0.3, 2.0, 9.0])
WIDTH, D = HIGH - LOW, len(LOW)
OPTIMUM = np.array([-0.6, 0.27, 1.7, 5.0])


def loss(x, xp=np):
    z = (x - OPTIMUM) / WIDTH
    return 0.1 + 20 * xp.sum(z**2) + xp.sin(9 * z[0] + 5 * z[3]) ** 2


def clip(y):
    return np.clip(y, LOW, HIGH)


def sign(u):
    return -1 if u < 0.5 else 1


class Run:
    """Positions `x`, losses `f`, personal bests `p` and `fp`, and the best point `g` and `fg`.

    A statement keeps its own memory here too. The test sets the iteration `t` of `T`, and `s`.
    """

    def __init__(self, x):
        self.x, self.N = np.array(x), len(x)
        self.g, self.fg, self.evaluations = None, np.inf, 0
        self.f = np.array([self.cost(row) for row in self.x])
        self.p, self.fp = self.x.copy(), self.f.copy()
        self.outcomes = defaultdict(set)

    def when(self, name, condition):
        """`condition`, noted so that the test can tell whether both branches were taken."""
        self.outcomes[name].add(bool(condition))
        return condition

    def any_member(self, u):
        return int(u * self.N)

    def cost(self, y):
        assert np.all((y >= LOW) & (y <= HIGH))
        f = loss(y)
        self.evaluations += 1
        if f < self.fg:
            self.g, self.fg = y.copy(), f
        return f

    def greedy(self, i, y, ties=False):
        f = self.cost(y)
        if accepted := self.when("better", f < self.f[i] or (ties and f == self.f[i])):
            self.x[i], self.f[i] = y, f
        return accepted

    def clip_and_evaluate(self):
        for i in range(self.N):
            self.when("clipped", np.any(self.x[i] != clip(self.x[i])))
            self.x[i] = clip(self.x[i])
            self.f[i] = self.cost(self.x[i])
        self.remember()

    def remember(self):
        for i in range(self.N):
            if self.f[i] < self.fp[i]:
                self.p[i], self.fp[i] = self.x[i], self.f[i]

    def leaders(self, count):
        """Records that are overwritten and never demoted."""
        if self.t == 1:
            self.lead, self.f_lead = [self.g] * count, [np.inf] * count
        for i in range(self.N):
            for k in range(count):
                if max(self.f_lead[:k], default=-np.inf) < self.f[i] < self.f_lead[k]:
                    self.lead[k], self.f_lead[k] = self.x[i].copy(), self.f[i]
        return self.lead
