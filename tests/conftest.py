import matplotlib
import matplotlib.pyplot as plt
import pytest

from longcart_py import LongCART, SurvCART, load_gbsg2
from r_reference.simulate import Longitudinal
from tests.support import APPENDIX_D

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def gbsg2():
    return load_gbsg2()


@pytest.fixture(scope="session")
def appendix_d():
    return SurvCART(load_gbsg2(), **APPENDIX_D)


@pytest.fixture
def visits():
    return Longitudinal("tests", visits=(1, 6))()


@pytest.fixture
def long_tree(visits):
    return LongCART(visits, "id", "y ~ time", ["arm", "age", "marker", "stage"], method="corrected")
