import joblib
import numpy as np
import pandas as pd
import pytest

import mbt_bayes as mbt
from mbt_bayes.backend.parallel import parallel_map


def everything(jobs):
    """Starts, replicates and folds, each of which is spread over the workers."""
    lives, options = mbt.example("example3")[:150], {"starts": 2, "seed": 5, "jobs": jobs}
    boot = mbt.bootstrap(lives, 2, replicates=4, **options)
    return boot.fit.tree.D0, boot.trees.D0, mbt.select_phases(lives, [1, 2], folds=2, **options)


def assert_same(one, other):
    np.testing.assert_array_equal(one[0], other[0])
    np.testing.assert_array_equal(one[1], other[1])
    pd.testing.assert_frame_equal(one[2], other[2], check_exact=True)


def test_results_keep_the_order_of_the_items():
    assert parallel_map(abs, range(0, -50, -1), 3) == list(range(50))


def test_an_error_in_a_worker_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda x: 1 / x, [1, 0, 2], 2)


def test_a_seed_gives_the_same_numbers_on_any_number_of_workers():
    assert_same(everything(1), everything(3))


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    layout = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **layout) as cluster,
        distributed.Client(cluster),
        distributed.get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        remote = everything(-1)
    assert stream.data
    assert_same(everything(1), remote)
