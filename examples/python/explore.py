"""Finds a random task set that EDF schedules and rate monotonic does not, and sweeps the load."""

import schedbox

for seed in range(100):
    scenario = schedbox.generate(tasks=4, utilisation=0.95, horizon=500, seed=seed)
    result = schedbox.run(scenario, plugin="rm")
    if result.summary.missed:
        break
print("rm misses", result.summary.missed, "with seed", seed)

for row in schedbox.compare(scenario, "edf", "rm").rows:
    print(row["plugin"], "completes", row["completed"], "of", row["released"])

for row in schedbox.analyze(scenario).rows:
    if row["kind"] == "exact":
        print(f"{row['name']} for {row['policy']}: {row['verdict']}")

experiment = {
    "plugins": ["edf", "rm"],
    "runs": 20,
    "grid": {"load": [0.7, 0.95]},
    "generate": {"tasks": 4, "utilisation": "$load", "horizon": 500},
}
rows = schedbox.sweep(experiment).rows  # Ready for pandas.DataFrame(rows).
print(sum(row["schedulable"] for row in rows), "of", len(rows), "runs miss nothing")
