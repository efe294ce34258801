"""The table of built-in solvers."""

from functools import partial
from typing import Any

from pydantic import create_model

from mmvbench.algorithms.ap import alternating_projection
from mmvbench.algorithms.cgiht import cgiht
from mmvbench.algorithms.cosamp import CosampOptions, cosamp
from mmvbench.algorithms.focuss import FocussOptions, focuss
from mmvbench.algorithms.htp import htp
from mmvbench.algorithms.niht import niht
from mmvbench.algorithms.omp import OmpOptions
from mmvbench.algorithms.options import (
    AutoOptions,
    GradMPOptions,
    Options,
    PursuitOptions,
    SelectionOptions,
    StochasticOptions,
)
from mmvbench.algorithms.ra_ormp import ra_ormp
from mmvbench.algorithms.rap_music import RapMusicOptions, rap_music
from mmvbench.algorithms.root_music import RootMusicOptions
from mmvbench.algorithms.sa_music import sa_music
from mmvbench.algorithms.sbc import SbcOptions, split_bregman
from mmvbench.algorithms.sbl import SblOptions, sbl
from mmvbench.algorithms.sp import subspace_pursuit
from mmvbench.algorithms.sto_gradmp import StoGradMP
from mmvbench.algorithms.sto_iht import StoIHT
from mmvbench.algorithms.t_msbl import TMsblOptions, t_msbl
from mmvbench.model.features import ALL_FEATURES, ALL_FORMS, Feature
from mmvbench.model.least_squares import Squares
from mmvbench.model.loss import Structure
from mmvbench.numerics.threads import THREADS_FOR_LARGE_PRODUCTS
from mmvbench.schema import Count
from mmvbench.solvers.auto import auto
from mmvbench.solvers.deterministic import Steps, run_and_judge, run_covfit, run_omp, run_root_music
from mmvbench.solvers.driver import CountT, OptionsT
from mmvbench.solvers.solver import Purpose, Solver
from mmvbench.solvers.stochastic import run_concatenated, run_jointly
from mmvbench.solvers.stopping import Algorithm

_DENSE = Feature.DENSE | Feature.COMPLEX
_DENSE_OR_SPARSE = _DENSE | Feature.SPARSE
_DENSE_OR_GROUPS = _DENSE | Feature.GROUPS
_ANY_FORM = ALL_FORMS | Feature.COMPLEX
_ALL_ITERATIONS = ("all_iterations",)


def _family(kind: type[Algorithm], options: type[Options], **shared: Any) -> list[Solver]:
    """The paper's five names for one algorithm: C concatenated, M joint, B batched."""
    name = kind.__name__
    single = partial(Solver, options=options, **shared)
    joint = partial(
        single,
        run=partial(run_jointly, kind),
        needs=Structure.SMOOTH,
        purpose=Purpose.JOINT,
        takes=_DENSE_OR_SPARSE | Feature.GROUPS,
    )
    apart = partial(
        single,
        run=partial(run_concatenated, kind),
        needs=Structure.SEPARABLE,
        purpose=Purpose.CONCATENATED,
        takes=_DENSE_OR_SPARSE,
    )
    one_row_by_default = create_model("OneRowByDefault", __base__=options, batch_size=(Count, 1))
    return [
        apart(name, "The original algorithm, for one signal", options=one_row_by_default),
        apart(f"C{name}", f"{name} on each column", fixed={"batch_size": 1}),
        apart(f"BC{name}", f"{name} on each column, in batches"),
        joint(f"M{name}", f"Joint {name}", fixed={"batch_size": 1, "parallel": False}),
        joint(f"BM{name}", f"Joint {name}, in batches", fixed={"parallel": False}),
    ]


def _baseline(
    name: str,
    summary: str,
    steps: Steps[Squares, CountT, OptionsT],
    options: type[OptionsT],
    needs: Structure,
    **more: Any,
) -> Solver:
    return Solver(name, summary, partial(run_and_judge, steps), options, needs, **more)


_pursuit = partial(
    _baseline,
    needs=Structure.LEAST_SQUARES,
    purpose=Purpose.GREEDY,
    rows_per_atom=2,
    takes=_ANY_FORM,
)
_subspace = partial(_baseline, needs=Structure.SHARED_MATRIX, purpose=Purpose.SUBSPACE)
_without_k = partial(
    _baseline, needs=Structure.SHARED_MATRIX, purpose=Purpose.WITHOUT_K, needs_k=False
)

BUILT_IN = [
    Solver(
        "auto",
        "Finds the rows, learns the noise, and says how sure it is",
        auto,
        AutoOptions,
        Structure.LEAST_SQUARES,
        Purpose.DEFAULT,
        needs_k=False,
        later_options=("learn_noise",),
        takes=ALL_FEATURES,
        fits_covariance=True,
        gives_probabilities=True,
        threads=THREADS_FOR_LARGE_PRODUCTS,
    ),
    *_family(StoIHT, StochasticOptions, rows_per_atom=2, later_options=_ALL_ITERATIONS),
    *_family(
        StoGradMP, GradMPOptions, rows_per_atom=3, later_options=(*_ALL_ITERATIONS, "least_squares")
    ),
    Solver(
        "M-OMP",
        "Orthogonal matching pursuit",
        run_omp,
        OmpOptions,
        Structure.LEAST_SQUARES,
        Purpose.GREEDY,
        rows_per_atom=2,
        needs_k=False,
        later_options=_ALL_ITERATIONS,
        takes=_DENSE_OR_GROUPS | Feature.SPARSE,
    ),
    _pursuit(
        "M-SP", "Subspace pursuit", subspace_pursuit, PursuitOptions, later_options=_ALL_ITERATIONS
    ),
    _pursuit(
        "M-CoSaMP",
        "Compressive sampling pursuit",
        cosamp,
        CosampOptions,
        rows_per_atom=3,
        later_options=(*_ALL_ITERATIONS, "new_rows"),
    ),
    _pursuit(
        "M-HTP",
        "Normalised hard thresholding pursuit",
        htp,
        PursuitOptions,
        later_options=_ALL_ITERATIONS,
    ),
    _pursuit("M-NIHT", "Normalised iterative hard thresholding", niht, Options),
    _pursuit("M-CGIHT", "Conjugate gradient hard thresholding", cgiht, Options),
    _pursuit(
        "M-AP",
        "Swap search by alternating projection",
        alternating_projection,
        SelectionOptions,
        purpose=Purpose.SUBSPACE,
        rows_per_atom=1,
        takes=_DENSE_OR_GROUPS,
    ),
    _without_k(
        "M-FOCUSS",
        "Reweighted minimum norm",
        focuss,
        FocussOptions,
        later_options=("peaks", "threshold", *_ALL_ITERATIONS),
    ),
    _without_k(
        "SBC",
        "Split Bregman for the l2,1 norm",
        split_bregman,
        SbcOptions,
        later_options=_ALL_ITERATIONS,
    ),
    _subspace("SA-MUSIC", "Subspace-augmented MUSIC", sa_music, SelectionOptions),
    _subspace("RA-ORMP", "Rank-aware order-recursive pursuit", ra_ormp, SelectionOptions),
    _without_k(
        "M-SBL",
        "Sparse Bayesian learning",
        sbl,
        SblOptions,
        later_options=("threshold", "noise_share"),
        takes=_DENSE_OR_GROUPS,
        fits_covariance=True,
    ),
    _without_k(
        "T-MSBL",
        "M-SBL for rows correlated in time",
        t_msbl,
        TMsblOptions,
        later_options=("threshold",),
    ),
    _subspace(
        "RAP-MUSIC",
        "Recursively projected MUSIC",
        rap_music,
        RapMusicOptions,
        takes=_DENSE_OR_GROUPS,
    ),
    Solver(
        "CovFit",
        "Covariance fitting, also for k of m and more",
        run_covfit,
        Options,
        Structure.SHARED_MATRIX,
        Purpose.WITHOUT_K,
        needs_k=False,
        fits_covariance=True,
    ),
]

GRIDLESS = [
    Solver(
        "root-MUSIC",
        "Positions on a uniform line array, without a grid",
        run_root_music,
        RootMusicOptions,
        Structure.SHARED_MATRIX,
        Purpose.SUBSPACE,
        takes=_DENSE | Feature.POSITIONS,
        needs_line_array=True,
    )
]
