"""Programs whose time is in the BLAS and LAPACK calls of compiled libraries."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .inputs import Program, normal


def _regression(rows: int, cols: int) -> tuple[Any, Any]:
    x = normal(rows, cols)
    return x, np.sin(x[:, :4].sum(axis=1)) + x[:, -1]


def rbf_interpolator() -> Program:
    from scipy.interpolate import RBFInterpolator

    x, y = _regression(2500, 5)
    return lambda: RBFInterpolator(x, y, smoothing=1e-3)(x[:200] / 2)


def radau() -> Program:
    from scipy.integrate import solve_ivp

    a = normal(500, 500) / 25 - np.diag(np.geomspace(1, 1e4, 500))
    options = {"method": "Radau", "jac": lambda _, y: a - np.diag(3 * y**2)}
    return lambda: solve_ivp(lambda _, y: a @ y - y**3, (0, 1), np.ones(500), **options).y[:, -1]


def expm() -> Program:
    from scipy.linalg import expm

    a = normal(1200, 1200) / 10
    return lambda: expm(a)


def least_squares() -> Program:
    from scipy.optimize import least_squares

    x, y = _regression(3500, 200)

    def jacobian(w: Any) -> Any:
        return x / np.cosh(x @ w)[:, None] ** 2

    start = np.zeros(200)
    return lambda: least_squares(lambda w: np.tanh(x @ w) - y / 4, start, jacobian, max_nfev=5).x


def superlu() -> Program:
    from scipy.sparse.linalg import splu

    a = laplacian(22).tocsc()
    return lambda: splu(a).solve(np.ones(a.shape[0]))


def laplacian(side: int) -> Any:
    """Return the sparse matrix of Poisson's equation on a cube."""
    from scipy.sparse import diags, kronsum

    line = diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return kronsum(kronsum(line, line), line)


def gaussian_process() -> Program:
    from sklearn.gaussian_process import GaussianProcessRegressor

    x, y = _regression(2000, 4)
    model = GaussianProcessRegressor(alpha=1e-2, optimizer=None)
    return lambda: model.fit(x, y).predict(x[:1000] / 2, return_std=True)[1]


def kernel_ridge() -> Program:
    from sklearn.kernel_ridge import KernelRidge

    x, y = _regression(3000, 50)
    return lambda: KernelRidge(kernel="rbf").fit(x, y).dual_coef_


def ridge() -> Program:
    from sklearn.linear_model import Ridge

    x, y = _regression(6000, 1200)
    return lambda: Ridge().fit(x, y).coef_


def linear_regression() -> Program:
    from sklearn.linear_model import LinearRegression

    x, y = _regression(8000, 400)
    return lambda: LinearRegression().fit(x, y).coef_


def lda() -> Program:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    x, y = _regression(15_000, 150)
    return lambda: LinearDiscriminantAnalysis().fit(x, np.digitize(y, [-1, 0, 1])).coef_


def pca() -> Program:
    from sklearn.decomposition import PCA

    x = normal(20_000, 150) * np.linspace(1, 3, 150)
    return lambda: PCA(svd_solver="full").fit(x).singular_values_


def kmeans() -> Program:
    from sklearn.cluster import KMeans

    x = normal(20_000, 128)
    return lambda: KMeans(200, init=x[:200], max_iter=8).fit(x).inertia_


def neighbours() -> Program:
    from sklearn.neighbors import NearestNeighbors

    x = normal(12_000, 128)
    return lambda: NearestNeighbors(algorithm="brute").fit(x).kneighbors(x[:3000] / 2)[0]


def ols() -> Program:
    from statsmodels.regression.linear_model import OLS

    x, y = _regression(20_000, 120)
    return lambda: OLS(y, x).fit().bse


def glm() -> Program:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    x, y = _regression(10_000, 60)
    return lambda: GLM(1.0 * (y > 0), x, Binomial()).fit().params


def arima() -> Program:
    from statsmodels.tsa.arima.model import ARIMA

    y = np.convolve(normal(3000), 0.7 ** np.arange(20), "same")
    # With a fixed number of steps, rounding cannot change the amount of work.
    return lambda: ARIMA(y, order=(2, 0, 1)).fit(method_kwargs={"maxiter": 8}).llf


# By the package that they need.
LIBRARY_PROGRAMS: dict[str, dict[str, Callable[[], Program]]] = {
    "scipy": {
        "RBFInterpolator": rbf_interpolator,
        "Radau": radau,
        "expm": expm,
        "least_squares": least_squares,
        "SuperLU": superlu,
    },
    "sklearn": {
        "Gaussian process": gaussian_process,
        "KernelRidge": kernel_ridge,
        "Ridge": ridge,
        "LinearRegression": linear_regression,
        "LDA": lda,
        "PCA": pca,
        "KMeans": kmeans,
        "nearest neighbours": neighbours,
    },
    "statsmodels": {"OLS": ols, "GLM": glm, "ARIMA": arima},
}
