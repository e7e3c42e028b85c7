"""Watch noise wear down a Bell pair's entanglement: python qcodes_ions.py DB_PATH"""

import sys
from pathlib import Path

from qcodes.dataset import LinSweep, dond, initialise_or_create_database_at, load_or_create_experiment
from qcodes.station import Station

if len(sys.argv) != 2:
    sys.exit(__doc__)
database = Path(sys.argv[1])
database.parent.mkdir(parents=True, exist_ok=True)
initialise_or_create_database_at(database)
experiment = load_or_create_experiment("noise", sample_name="Bell pair")

station = Station(config_file=str(Path(__file__).with_name("ions_station.yaml")))
try:
    trap = station.load_instrument("trap")
    station.load_instrument("pmt")
    tomo = station.load_instrument("tomo", runs=database.with_name(f"{database.stem}-runs"))
    # Each point takes as many shots as its fidelity needs for the station's interval_width.
    dataset, _, _ = dond(LinSweep(trap.white_noise, 0.0, 0.6, 4), *tomo.columns(), exp=experiment)
finally:
    station.close_all_registered_instruments()

table = dataset.to_pandas_dataframe_dict()
figures = [table[f"tomo_{name}"] for name in ("fidelity_low", "fidelity_high", "concurrence", "shots")]
print(table["tomo_fidelity"].join(figures).to_string(float_format="%.3f"))
print(f"Dataset {dataset.run_id} is in {database}")
