"""A slow, plain statement of the model, which shares no code with pexfast."""

import itertools

import numpy as np


class Oracle:
    """Takes the keywords of `Case`, with rows in order and per-unit arguments given per unit."""

    def __init__(self, **data):
        self.demand = data["demand"]
        labels = list(data.get("unit", range(len(data["pmin"]))))
        names = ("pmin", "pmax", "quadratic", "linear", "constant", "valve_amplitude", "valve_frequency")
        rows = np.column_stack([data.get(name, np.zeros(len(labels))) for name in names]).astype(float)
        self.fuels = [rows[[own == label for own in labels]] for label in dict.fromkeys(labels)]
        self.n = len(self.fuels)
        terms = ("quadratic", "linear", "constant", "amplitude", "rate")
        rows = np.column_stack([data.get(f"emission_{term}", np.zeros(len(labels))) for term in terms])
        self.emissions = [rows[[own == label for own in labels]] for label in dict.fromkeys(labels)]
        self.unit_origin = data.get("valve_origin") == "unit"
        self.zones = [own or [] for own in data.get("zones", [None] * self.n)]
        self.lower = np.array([fuels[0, 0] for fuels in self.fuels])
        self.upper = np.array([fuels[-1, 1] for fuels in self.fuels])
        for i, previous in enumerate(data.get("previous", [])):
            if previous is not None:
                self.lower[i] = max(self.lower[i], previous - data["ramp_down"][i])
                self.upper[i] = min(self.upper[i], previous + data["ramp_up"][i])
        self.B, self.B0, self.B00 = data.get("losses") or (np.zeros((self.n, self.n)), np.zeros(self.n), 0.0)

    def origin(self, i, fuel):
        return self.fuels[i][0, 0] if self.unit_origin else fuel[0]

    def unit_cost(self, i, p):
        return self.unit_figures(i, p)[0]

    def unit_figures(self, i, p):
        """The cost and the emission, on the cheaper fuel."""
        cost, emission = np.full((2, *np.shape(p)), np.inf)
        for k, fuel in enumerate(self.fuels[i]):
            low, high, a, b, c, e, f = fuel
            applies = ((p >= low) | (k == 0)) & ((p <= high) | (k == len(self.fuels[i]) - 1))
            own = a * p**2 + b * p + c + np.abs(e * np.sin(f * (self.origin(i, fuel) - p)))
            *polynomial, amplitude, rate = self.emissions[i][k]
            emitted, cheaper = np.polyval(polynomial, p) + amplitude * np.exp(rate * p), applies & (own <= cost)
            cost, emission = np.where(cheaper, own, cost), np.where(cheaper, emitted, emission)
        return cost, emission

    def emission(self, p):
        return sum(self.unit_figures(i, np.asarray(p)[..., i])[1] for i in range(self.n))

    def objective(self, p, price):
        return self.emission(p) if price == np.inf else self.cost(p) + price * self.emission(p)

    def slope(self, i, p):
        """The right-hand derivative."""
        fuel = next((fuel for fuel in self.fuels[i] if p < fuel[1]), self.fuels[i][-1])
        _, _, a, b, _, e, f = fuel
        angle = abs(f) * (p - self.origin(i, fuel))
        return 2 * a * p + b + abs(e * f) * np.cos(angle) * (1 if np.sin(angle) >= 0 else -1)

    def cost(self, p):
        return sum(self.unit_cost(i, np.asarray(p)[..., i]) for i in range(self.n))

    def loss(self, p):
        return np.einsum("...i,ij,...j", p, self.B, p) + p @ self.B0 + self.B00

    def delivered(self, p):
        return p.sum(axis=-1) - self.loss(p)

    def allows(self, i, p):
        allowed = (p >= self.lower[i]) & (p <= self.upper[i])
        for low, high in self.zones[i]:
            allowed = allowed & ~np.logical_and(p > low, p < high)
        return allowed

    def allowed(self, p):
        return np.all([self.allows(i, p[..., i]) for i in range(self.n)], axis=0)

    def feasible(self, p, demand=None):
        return self.allowed(p) & (abs(self.delivered(p) - (self.demand if demand is None else demand)) <= 1e-6)

    def rebalanced(self, p, slack, demand):
        """`p` with the slack unit moved to meet the demand, by Newton's method."""
        p = np.array(p)
        for _ in range(8 if self.B.any() else 1):
            weight = 1 - p @ (self.B + self.B.T)[slack] - self.B0[slack]
            p[..., slack] += (demand - self.delivered(p)) / weight
        return p

    def edges(self, i):
        """The allowed limits, zone edges and fuel boundaries."""
        points = np.array([self.lower[i], self.upper[i], *self.fuels[i][:, 0], *np.ravel(self.zones[i])])
        return np.unique(points[self.allows(i, points)])

    def grid(self, i, steps):
        points = [self.edges(i), np.linspace(self.lower[i], self.upper[i], steps)]
        for fuel in self.fuels[i]:
            if fuel[5] and fuel[6]:
                points.append(np.arange(self.origin(i, fuel), fuel[1], np.pi / abs(fuel[6])))
        points = np.concatenate(points)
        return points[self.allows(i, points)]

    def dispatches(self, steps):
        """Those on a grid for all units but one, with each unit in turn as the slack."""
        found = []
        for slack in range(self.n):
            axes = [self.lower[[i]] if i == slack else self.grid(i, steps) for i in range(self.n)]
            p = self.rebalanced(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, self.n), slack, self.demand)
            found.append(p[self.allowed(p) & (abs(self.delivered(p) - self.demand) < 1e-10)])
        return np.concatenate(found)

    def brute_force(self, steps):
        return self.cost(self.dispatches(steps)).min(initial=np.inf)

    def best_exchange(self, p, step, price=0.0):
        """The most that moving `step` MW on one unit, and rebalancing on another, saves."""
        best = 0.0
        for i, j in itertools.permutations(range(self.n), 2):
            for move in (step, -step):
                q = p.copy()
                q[i] += move
                q = self.rebalanced(q, j, self.delivered(p))
                if self.allows(i, q[i]) and self.allows(j, q[j]):
                    saved = sum(np.subtract(self.unit_figures(k, p[k]), self.unit_figures(k, q[k])) for k in (i, j))
                    best = max(best, saved[0] + price * saved[1])
        return best

    def paper(self, p, step=0.5, shrink=0.5, tolerance=0.001):
        """The published loop. Returns the outputs, and the cost after each iteration."""
        p, supply = p.copy(), self.delivered(p)
        costs = [self.cost(p)]
        while step >= tolerance:
            weights = 1 - (self.B + self.B.T) @ p - self.B0
            prices = [self.slope(i, p[i]) / weights[i] for i in range(self.n)]
            risers = [i for i in range(self.n) if self.allows(i, p[i] + step)]
            fallers = [i for i in range(self.n) if self.allows(i, p[i] - step)]
            q = p.copy()
            if risers and fallers:
                i, j = min(risers, key=prices.__getitem__), max(fallers, key=prices.__getitem__)
                if i != j:
                    q[i] += step
                    q[j] -= step
                    q = self.rebalanced(q, j, supply) if self.B.any() else q
            if self.allowed(q) and self.cost(q) < costs[-1]:
                p = q
            else:
                step *= shrink
            costs.append(self.cost(p))
        return p, costs
