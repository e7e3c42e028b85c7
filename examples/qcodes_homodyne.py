"""Watch a single photon lose its negative Wigner function: python qcodes_homodyne.py DB_PATH"""

import sys
from pathlib import Path

from qcodes.dataset import LinSweep, dond, initialise_or_create_database_at, load_or_create_experiment
from qcodes.station import Station

if len(sys.argv) != 2:
    sys.exit(__doc__)
database = Path(sys.argv[1])
database.parent.mkdir(parents=True, exist_ok=True)
initialise_or_create_database_at(database)
experiment = load_or_create_experiment("loss", sample_name="single photon")

station = Station(config_file=str(Path(__file__).with_name("homodyne_station.yaml")))
try:
    bench = station.load_instrument("bench")
    scope = station.load_instrument("scope")
    tomo = station.load_instrument("tomo", runs=database.with_name(f"{database.stem}-runs"))
    scope.calibrate()
    dataset, _, _ = dond(LinSweep(bench.efficiency, 0.9, 0.3, 4), *tomo.columns(), exp=experiment)
finally:
    station.close_all_registered_instruments()

table = dataset.to_pandas_dataframe_dict()
figures = [table[f"tomo_{name}"] for name in ("fidelity_low", "fidelity_high", "wigner_origin", "run_id")]
print(table["tomo_fidelity"].join(figures).to_string(float_format="%.3f"))
print(f"Dataset {dataset.run_id} is in {database}")
