# %% [markdown]
"""
A tutorial, from a network to a paper's figure
==============================================

Seven nodes track one moving target. You will draw their network, disconnect it, let its links fail,
make a node move, write a filter of your own, and end with a figure and a table for a paper. You
need to know the Kalman filter, and nothing about netsim.

## Install

You need Python 3.11 or later. In the folder of your clone, run:

```console
$ python3 -m venv .venv && . .venv/bin/activate
$ pip install .
$ python examples/tutorial.py
```

The last line runs all the code below, and writes its pictures to `results/tutorial/`. The first run
takes longer than later ones, because netsim compiles its numerical routines. To go step by step
instead, open the same script as a notebook:

```console
$ pip install jupytext jupyterlab
$ jupytext --to notebook --set-kernel python3 examples/tutorial.py
$ jupyter lab examples/tutorial.ipynb
```

## 1. Draw a network

The network is a NetworkX graph: two rooms of three nodes, joined by a relay. The target moves in a
plane at a nearly constant velocity, so the state is (x, y, vx, vy), and `q` is the intensity of the
process noise. Two nodes in the west room measure x, and two in the east room measure y. Neither
room can locate the target without the other.

A *scenario* holds all this. At each of its `steps`, every node predicts, measures, and then has
`rounds` exchanges of messages with its neighbours. `runs` is the number of Monte Carlo runs.
`P0` is the diagonal of the prior covariance, and a sensor measures H x with the noise variance `R`.
"""

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import netsim

out = Path("results/tutorial")
out.mkdir(parents=True, exist_ok=True)

west, east = ["w1", "w2", "w3"], ["e1", "e2", "e3"]
graph = nx.Graph()
nx.add_cycle(graph, west)
nx.add_path(graph, ["w3", "relay", "e1"])
nx.add_cycle(graph, east)

scenario = netsim.Scenario(
    system=netsim.constant_velocity(dt=1.0, q=0.5, P0=[25, 25, 1, 1]),
    network=graph,
    sensors=[
        netsim.Sensor(nodes=["w1", "w2"], H=[[1, 0, 0, 0]], R=16),
        netsim.Sensor(nodes=["e2", "e3"], H=[[0, 1, 0, 0]], R=16),
    ],
    steps=30,
    rounds=4,
    runs=200,
)
scenario.plot()
plt.savefig(out / "network.png")

# %% [markdown]
"""
A *protocol* is a distributed filter: what each node sends, and how it fuses what it receives. We
compare three of the [built-in ones](../docs/protocols.md), on the same target and measurements:

- `centralized` is one Kalman filter that gets every measurement. No node can do better on average.
- `ici` is iterative covariance intersection. In each round, a node fuses its neighbours' estimates
  with its own, in a way that is safe whatever the correlation between them.
- `hybrid` intersects only the predictions, and runs average consensus on the new measurements.
"""

# %%
protocols = ["centralized", "ici", "hybrid"]
connected = netsim.simulate(scenario, protocols)
print(connected.table(["position_rmse", "anees", "bytes_sent"]))

# %% [markdown]
"""
Each number is a mean over runs, steps and nodes, and ± gives its 95% confidence interval. RMSE is
the root mean squared error. ANEES is the average normalised estimation error squared, per state: it
is 1 if the covariance that a filter reports fits its errors. Bytes are counted per node and step.

Both distributed filters come within a quarter of the centralized RMSE. `ici` is conservative, with
an ANEES well below 1. `hybrid` is somewhat overconfident, because four rounds are too few for its
consensus to converge on this network.

## 2. Disconnect it

An *outage* takes links down on a schedule. This one cuts off the east room on steps 11 to 20.
`scenario.set` returns a changed copy of the scenario, and takes any setting by its dotted name.
"""

# %%
outage = netsim.Outage(nodes=east, first=11, last=20)
split = netsim.simulate(scenario.set({"channel.outages": [outage]}), protocols)
split.plot("position_rmse")
plt.savefig(out / "outage.png")

# %% [markdown]
"""
During the outage, each room can only predict the coordinate that it does not measure, and the error
grows to more than five times its earlier level. On step 21 the link returns, and the error falls
back at once. The centralized filter does not use the network, so it is not affected.

## 3. Sweep link failure

Now let each link fail at random, independently at each step. A *sweep* repeats the scenario for
each value of a setting, here the probability that a link is down.

Random links need Monte Carlo samples of their own. A *draw* is one random history of the links, and
each draw has `runs` samples of the noise. So 100 draws of 5 runs are 500 trials at each value.
"""

# %%
unreliable = scenario.set({"draws": 100, "runs": 5})
failures = {"channel.failure": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}
stored = out / "sweep"
swept = netsim.sweep(unreliable, protocols, failures, workers=1, folder=stored, overwrite=True)
swept.plot("position_rmse")
plt.savefig(out / "sweep.png")

# %% [markdown]
"""
The sweep stores its results in `folder`, and if you call it again, it computes only what is
missing. `overwrite` lets it delete stored results that no longer fit, for example after you change
a sensor. For a larger study, leave out `workers`, and it uses every processor core.

`ici` is the more accurate of the two when no link fails, and `hybrid` from a probability of 0.1 on.
Up to which probability does the RMSE stay under 5?
"""

# %%
limits = swept.crossing(5, "position_rmse", protocol=["ici", "hybrid"])
print(limits.round(2))

# %% [markdown]
"""
`ici` keeps that bound up to about 0.32, and `hybrid` up to about 0.36. The next two columns are the
95% confidence interval of that probability.

## 4. Script a topology

In place of a graph, the network can be a function that returns the graph of each step. Let the
relay be a vehicle that spends five steps in one room and then five in the other. The function also
gets a random number generator, which this one does not need.
"""


# %%
def shuttle(step, rng):
    now = graph.copy()
    in_west = (step - 1) // 5 % 2 == 0
    now.remove_edge("relay", "e1" if in_west else "w3")
    return now


carried = netsim.simulate(scenario.set({"network": shuttle}), protocols)
figure, (top, bottom) = plt.subplots(2, figsize=(7, 5.5), layout="constrained")
carried.plot_links(ax=top)
carried.plot("position_rmse", ax=bottom, protocol="ici", node=["w1", "e3"])
plt.savefig(out / "shuttle.png")

# %% [markdown]
"""
The network is never connected, yet the relay carries each room's estimate to the other. The error
of `w1` falls when the relay returns to the west, on steps 11 and 21. That of `e3` falls when it
reaches the east, on steps 6, 16 and 26.

## 5. Add a protocol of your own

`ici` sends in every round, even when it has nothing new to say. Our variant sends in the first
round, and after that only if the trace of its covariance has fallen by a fraction `gain` since its
last message.

A protocol is a class whose `update` is one step of one node: it gets the prediction and the
measurement, and returns the posterior. The code uses three things from netsim:

- `information()` gives the information form, in which the Kalman update is a sum.
- `Intersection` holds an estimate, and fuses into it what the neighbours send. `agree` runs the
  exchanges, here one at a time.
- With `on_lanes = True`, one call serves many trials at once, which is much faster. Each array has
  a first axis with one entry, or *lane*, per trial. So the choice to send is an array of booleans,
  where you might expect an `if`.
"""


# %%
class Thrifty(netsim.Protocol):
    """Covariance intersection, in which a node sends again only if it has learnt enough."""

    on_lanes = True
    gain: float = 0.05  # an annotated attribute is an option, as in Thrifty(gain=0.1)

    def update(self, node, prediction, measurement):
        fused = netsim.Intersection(prediction.information() + measurement.information())
        last_sent = np.full(node.lanes, np.inf)
        for turn in node.turns():
            P = fused.value.gaussian().covariance  # lanes × 4 × 4
            trace = np.trace(P, axis1=1, axis2=2)
            has_news = trace < (1 - self.gain) * last_sent
            last_sent = np.where(has_news, trace, last_sent)
            yield from netsim.agree(node, fused, when=has_news, turns=[turn])
        return fused.value.gaussian()


# %% [markdown]
"""
Add the class to the list, and sweep again into the same folder. Only the new protocol is computed.
Its name in the results is the name of the class, in lower case.
"""

# %%
all_four = [*protocols, Thrifty]
swept = netsim.sweep(unreliable, all_four, failures, workers=1, folder=stored, overwrite=True)
swept.plot("position_rmse", against="bytes_sent", failure=[0, 0.3, 0.6])
plt.savefig(out / "bytes.png")

# %% [markdown]
"""
`thrifty` sends less than half the bytes of `ici`, and its RMSE is at most 2% higher.

Can you trust the covariance that it reports? ANEES is an average, and can hide one overconfident
node. For a linear filter, `exact` makes netsim compute the true error covariance, without sampling
the noise. `overconfidence` is then the largest ratio of true to reported variance, over all nodes,
steps and directions. A consistent filter has at most 1.
"""

# %%
audited = netsim.simulate(unreliable.set({"exact": True, "channel.failure": 0.3}), all_four)
print(audited.table(["anees", "overconfidence"]))

# %% [markdown]
"""
`thrifty` is consistent on these 100 link histories. `hybrid` is not, although its ANEES is close
to 1.

## 6. Make the figure and the table

`plot` draws on any Matplotlib axes, so you can arrange and label the figure as the journal asks.
"""

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
swept.plot("position_rmse", ax=left)
swept.plot("bytes_sent", ax=right, protocol=["ici", "hybrid", "thrifty"])
left.set(xlabel="link failure probability", ylabel="position RMSE (m)", title="(a) Accuracy")
right.set(xlabel="link failure probability", ylim=(0, None), title="(b) Communication")
left.legend(fontsize=8)
right.get_legend().remove()
with plt.rc_context({"pdf.fonttype": 42}):  # TrueType fonts, which publishers ask for
    plt.savefig(out / "paper.pdf")
plt.savefig(out / "paper.png")

# %% [markdown]
"""
`table` also writes LaTeX, for the package `booktabs`. Each mean is rounded to match its interval.
"""

# %%
latex = swept.table(["position_rmse", "anees", "bytes_sent"], format="latex", failure=0.3)
(out / "table.tex").write_text(latex)
print(latex)

# %% [markdown]
"""
Last, save the scenario as a text file to publish with the paper. It holds the graph and the random
seed, so `netsim.load_scenario` gives the same numbers again. It holds no code, so publish `Thrifty`
beside it.
"""

# %%
unreliable.save(out / "rooms.toml", overwrite=True)

# %% [markdown]
"""
## Where to go next

This command turns the stored sweep into a web page, with its figures and a replay of the network:

```console
$ netsim report results/tutorial/sweep
```

| to | read |
| --- | --- |
| learn what steps, rounds, runs and draws are | [Concepts](../docs/concepts.md) |
| use your own dynamics, sensors or graph | [Describe a study](../docs/how-to/describe-a-study.md) |
| add packet loss, delay or crashes | [Make links fail](../docs/how-to/unreliable-links.md) |
| choose among the built-in filters | [Choose a filter](../docs/how-to/choose-a-filter.md) |
| write another filter | [Write your own protocol](../docs/how-to/own-protocol.md) |
| do anything else | [the manual's contents](../docs/contents.md) |
"""
