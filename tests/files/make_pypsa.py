"""Write the small networks in `pypsa/` with PyPSA's own optimum for each. It needs PyPSA: python make_pypsa.py"""

import json
import shutil
from pathlib import Path

import numpy as np
import pypsa

FOLDER = Path(__file__).with_name("pypsa")
KEPT = ("generators", "loads", "snapshots", "storage_units")


def network(rng):
    made = pypsa.Network()
    made.set_snapshots(range(6))
    made.snapshot_weightings[:] = rng.choice([0.5, 1.0, 2.0])
    made.add("Bus", "b")
    made.add("Load", "town", bus="b", p_set=rng.integers(40, 220, 6).astype(float))
    made.add("Generator", "backup", bus="b", p_nom=400, marginal_cost=90)
    for name in ("ash", "elm", "oak"):
        own = {
            "p_nom": rng.integers(60, 120),
            "p_min_pu": rng.choice([0.2, 0.3]),
            "marginal_cost": rng.integers(10, 50),
        }
        own |= {each: rng.integers(0, 4) for each in ("min_up_time", "min_down_time", "up_time_before")}
        own |= {each: rng.integers(0, 300) for each in ("start_up_cost", "shut_down_cost", "stand_by_cost")}
        own |= {"down_time_before": rng.choice([0, 0, 1, 2])}
        if rng.random() < 0.7:
            own |= {
                "ramp_limit_up": 0.3,
                "ramp_limit_down": 0.4,
                "ramp_limit_start_up": 0.45,
                "ramp_limit_shut_down": 0.5,
            }
            own |= {"p_init": own["p_nom"] * 0.55} if rng.random() < 0.5 else {}
        made.add("Generator", name, bus="b", committable=True, **own)
    if rng.random() < 0.5:
        made.add("StorageUnit", "cell", bus="b", p_nom=30, max_hours=2, standing_loss=0.05, state_of_charge_initial=20)
    return made


if __name__ == "__main__":
    optima = {}
    for seed in range(10):
        made = network(np.random.default_rng(seed))
        shutil.rmtree(FOLDER / str(seed), ignore_errors=True)
        made.export_to_csv_folder(FOLDER / str(seed))
        for file in (FOLDER / str(seed)).iterdir():
            if not file.name.startswith(KEPT):
                file.unlink()
        status, _ = made.optimize(solver_options={"mip_rel_gap": 0, "output_flag": False})
        optima[seed] = made.objective if status == "ok" else None
    (FOLDER / "optima.json").write_text(json.dumps({"pypsa": pypsa.__version__, "optima": optima}, indent=1) + "\n")
