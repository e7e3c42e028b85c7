from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.scenarios import light
from tomo_daq import Homodyne, InputError, reconstruct, reconstruct_many
from tomo_daq_simulators import states

MODEL = Homodyne(cutoff=5)


def read(path):
    with np.load(path) as columns:
        return dict(columns)


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{number}.npz" for number in range(3)]
    for number, path in enumerate(paths):
        np.savez(
            path, **light(states.coherent(0.3j * number), MODEL, 1000).draw(np.random.default_rng(number))
        )
    return paths


def test_each_source_gets_its_own_estimate_in_order(files):
    alone = [reconstruct(MODEL, target="vacuum", **read(path)).to_dict() for path in files]
    with ThreadPoolExecutor(2) as pool:
        loaded = reconstruct_many(MODEL, files, load=read, executor=pool, target="vacuum")
    assert [estimate.to_dict() for estimate in loaded] == alone
    assert [estimate.shots for estimate in reconstruct_many(MODEL, [read(files[0]), map(read, files)])] == [
        1000,
        3000,
    ]


def test_an_error_names_its_source(files):
    np.savez(files[1], phase=[0.0], quadrature=[np.nan])
    with ThreadPoolExecutor(2) as pool, pytest.raises(InputError, match=r"source 1 \(.*1\.npz\): quadrature"):
        reconstruct_many(MODEL, files, load=read, executor=pool)
    with pytest.raises(InputError, match="give `load`"):
        reconstruct_many(MODEL, files)


def test_a_local_dask_cluster_gives_the_same_results(files, tmp_path):
    distributed = pytest.importorskip("distributed")
    here = reconstruct_many(MODEL, files, load=read)
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    # The scheduler serves its health pages even with no dashboard, by default on a fixed port.
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster, timeout=120) as client,
    ):
        there = reconstruct_many(MODEL, files, load=read, executor=client.get_executor())
        spread = there[1].bootstrap("purity", resamples=8, executor=client.get_executor())["purity"]
    for first, second in zip(here, there, strict=True):
        np.testing.assert_allclose(first.rho, second.rho, atol=1e-9)
    assert vars(spread) == pytest.approx(vars(here[1].bootstrap("purity", resamples=8)["purity"]), abs=1e-9)
