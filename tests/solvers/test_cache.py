import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from kinlearn.solvers.cache import simulate_once
from kinlearn.solvers.transport import Transport

PROBLEM = Transport(nx=32, nv=4, nt=4)


def test_parallel_jobs_share_one_entry(tmp_path, monkeypatch, request):
    gc.disable()  # in Python 3.11.7, a collection during `ast.parse` breaks another thread's (gh-106905)
    request.addfinalizer(gc.enable)
    with ThreadPoolExecutor(4) as pool:
        first, *_ = pool.map(lambda _: simulate_once(PROBLEM, tmp_path), range(8))
    assert len(list(tmp_path.iterdir())) == 1
    other = simulate_once(Transport(0.5, nx=32, nv=4, nt=4), tmp_path)
    assert not np.allclose(other.fields["g"], first.fields["g"])
    monkeypatch.delattr(Transport, "simulate")
    np.testing.assert_array_equal(simulate_once(PROBLEM, tmp_path).fields["g"], first.fields["g"])


def test_a_damaged_entry_is_simulated_again(tmp_path):
    first = simulate_once(PROBLEM, tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:500])
    np.testing.assert_array_equal(simulate_once(PROBLEM, tmp_path).fields["g"], first.fields["g"])
