"""Diagnosis in a pgmpy network of 40 faults and 80 alarms, whose joint table no machine holds."""

from itertools import product

import numpy as np
import pandas as pd
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

import dsinfer

rng = np.random.default_rng(1)
faults = [f"fault {i}" for i in range(40)]
alarms = [f"alarm {i}" for i in range(80)]
PRIOR, LEAK, MISS = 0.06, 0.01, 0.1

# Noisy OR: an alarm stays quiet only if it misses each of its three faults that is present.
quiet = np.array([(1 - LEAK) * MISS ** sum(present) for present in product((0, 1), repeat=3)])
causes = {alarm: rng.choice(faults, 3, replace=False).tolist() for alarm in alarms}
network = DiscreteBayesianNetwork()
network.add_nodes_from(faults)
for fault in faults:
    names = {fault: ["absent", "present"]}
    network.add_cpds(TabularCPD(fault, 2, [[1 - PRIOR], [PRIOR]], state_names=names))
for alarm, parents in causes.items():
    names = {alarm: ["quiet", "ringing"]} | {fault: ["absent", "present"] for fault in parents}
    network.add_edges_from([(fault, alarm) for fault in parents])
    network.add_cpds(TabularCPD(alarm, 2, [quiet, 1 - quiet], parents, [2, 2, 2], names))

truth = pd.DataFrame(rng.random((20, len(faults))) < PRIOR, columns=faults)
readings = pd.DataFrame(
    {
        alarm: rng.random(len(truth)) > (1 - LEAK) * MISS ** truth[parents].sum(axis=1)
        for alarm, parents in causes.items()
    }
).map(lambda rings: "ringing" if rings else "quiet")

inference = dsinfer.DSInference(network)
evidence = readings.iloc[0].to_dict()
explanation = inference.map_query(faults, evidence)
print("true faults:   ", [fault for fault in faults if truth.loc[0, fault]])
print("most probable: ", [fault for fault in faults if explanation[fault] == "present"])

result = inference.solve(evidence)
print(f"status {result.status}, log probability {-result.energy:.2f}, gap {result.gap:.2g}")

diagnosed = inference.predict(readings)[faults] == "present"
print(f"{(diagnosed == truth).all(axis=1).sum()} of {len(truth)} cases diagnosed without a mistake")
