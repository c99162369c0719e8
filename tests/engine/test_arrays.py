"""The number of BLAS threads during a run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import threadpoolctl

import mdrgui
from mdrgui_engine import phantoms


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_limited_while_we_solve_and_given_back(monkeypatch):
    seen, solve = set(), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda *given: seen.update(blas_threads()) or solve(*given))
    tensors = phantoms.scanned(phantoms.brain((12, 12, 3)), 0.05)
    with threadpoolctl.threadpool_limits(2):
        before, between = blas_threads(), []
        mdrgui.restore(tensors, model="nlmmse", callback=lambda _: between.append(blas_threads()))
        assert (1 in seen, between, blas_threads()) == (True, [before] * 2, before)

        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: mdrgui.restore(tensors, model="nlmmse"), range(6)))
        assert blas_threads() == before
