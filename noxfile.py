"""Everything beyond the ordinary tests. Arguments after ``--`` go to the session's own command."""

import os
import shutil
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import nox

nox.options.sessions = ["lint", "tests"]
nox.options.reuse_venv = "yes"

# In the environment of environment.yml, sessions with R borrow its rpy2, which pip would have to compile.
HAS_RPY2 = Path(sys.prefix, "conda-meta").is_dir() and find_spec("rpy2") is not None
if HAS_RPY2:
    nox.options.envdir = ".nox/conda"
r_session = nox.session(venv_params=["--system-site-packages"] * HAS_RPY2)

R_LIBRARY = Path(".r-library").resolve()
APT = {
    "R": "r-base-core r-base-dev libtirpc-dev r-cran-survival r-cran-nlme",
    "survey": "r-cran-survey",
    "cmprsk": "r-cran-cmprsk",
    "pec": "r-cran-pec",
    "ranger": "r-cran-ranger",
    "model4you": "r-cran-partykit r-cran-sandwich r-cran-gridextra",
    "LTRCtrees": "r-cran-partykit r-cran-rpart r-cran-prodlim",
    "LongCART": "r-cran-rpart r-cran-survminer r-cran-magic r-cran-formula",
    "partykit": "r-cran-partykit r-cran-coin",
}
# R code here has no double quotes, which Windows would strip from `Rscript -e`.
_HAS = "nzchar(system.file(package = commandArgs(TRUE)[1]))"
_INSTALL = """
given <- commandArgs(TRUE)
repository <- if (is.na(given[3])) getOption('repos')[[1]] else given[3]
if (repository == '@CRAN@') repository <- getCRANmirrors(local.only = TRUE)$URL[1]
options(timeout = 30)
install.packages(given[1], lib = given[2], repos = repository)
"""


def _newest_python() -> str:
    """The newest interpreter that pyenv or the PATH has."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser() / "versions"
    for minor in range(30, 10, -1):
        if found := next(pyenv.glob(f"3.{minor}.*/bin/python"), None) or shutil.which(f"python3.{minor}"):
            return str(found)
    return sys.executable


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on all code, mypy on the source, and the check of its layers."""
    session.install("-e", ".[lint]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports", "--no-cache")


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests, which need no R, with pandas 2."""
    session.install("-e", ".[test]", "pandas<3")
    session.run("pytest", *session.posargs)


@nox.session
def oldest(session: nox.Session) -> None:
    """Run the tests with the oldest release that pyproject.toml allows of each dependency."""
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("sklearn", "files", "forest")]
    declared = [each for group in (project["dependencies"], *extras) for each in group]
    session.install("-e", ".[test]", *(each.replace(">=", "==") for each in declared if ">=" in each))
    # Old libraries warn of one another.
    session.run("pytest", "-W", "ignore::DeprecationWarning", *session.posargs)


@nox.session(python=_newest_python())
def newest(session: nox.Session) -> None:
    """Run the tests on the newest Python installed, with the newest dependencies."""
    session.install("--upgrade", "-e", ".[test]")
    session.run("pytest", *session.posargs)


@nox.session
def mutate(session: nox.Session) -> None:
    """Count how many of a sample of mutants the tests catch. See docs/testing.md."""
    session.install("-e", ".[test,mutate]")
    session.run("python", "-m", "mutation", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the site into site/, running the tutorials. Any warning is an error."""
    session.install("-e", ".[docs]")
    shutil.rmtree("site", ignore_errors=True)
    strict = ("--fresh-env", "--fail-on-warning", "--quiet", "--doctree-dir", session.create_tmp())
    session.run("sphinx-build", *strict, "--conf-dir", "docs", ".", "site", *session.posargs)
    session.log("Open site/index.html")


@nox.session
def package(session: nox.Session) -> None:
    """Run the demo outside the checkout, from a wheel and from this repository's git URL."""
    work, url = Path(session.create_tmp()).resolve(), f"git+{Path.cwd().as_uri()}"
    session.install("build", ".")
    session.run("python", "-m", "build", "--outdir", str(work), silent=True)
    for source in (str(max(work.glob("*.whl"), key=os.path.getmtime)), url):
        session.install("--force-reinstall", "--no-deps", source)
        with session.chdir(work):
            session.run("longcart", "demo")


@r_session
def live(session: nox.Session) -> None:
    """Check the building blocks against live R, and a quick part of LongCART if it is installed."""
    _with_r(session, "survey", "cmprsk", "pec")
    session.install("pytest", "nox")
    session.run("pytest", "-m", "live", "tests/parity", "tests/test_noxfile.py")
    if _has(session, "LongCART"):
        session.run("python", "-m", "r_reference", "--quick")
    else:
        session.warn(
            "NOT RUN: the live comparison with LongCART, which is not installed. See docs/parity.md."
        )


@r_session
def parity(session: nox.Session) -> None:
    """Compare with the R package, and write the report. See `nox -s parity -- --help`."""
    if {"--recorded", "--help", "-h"} & {*session.posargs}:
        session.install("-e", ".")
    else:
        _with_r(session, "LongCART")
    session.run("python", "-m", "r_reference", *session.posargs)


@r_session
def record(session: nox.Session) -> None:
    """Run the full live comparison, and replace R's recorded answers and the report."""
    _with_r(session, "LongCART")
    session.run("python", "-m", "r_reference", "--record", *session.posargs)


@nox.session
def calibration(session: nox.Session) -> None:
    """Search random null designs for false splits. See `nox -s calibration -- --help`."""
    session.install("-e", ".")
    session.run("python", "-m", "benchmarks.calibration", *session.posargs)


@r_session
def paper(session: nox.Session) -> None:
    """Repeat the paper's studies and ours, and write docs/validation.md."""
    _with_r(session, "partykit", optional=("LTRCtrees", "model4you"))
    session.install("-e", ".[dask]")
    session.run("python", "-m", "benchmarks.paper", *session.posargs)


@r_session
def benchmark(session: nox.Session) -> None:
    """Time us and our peers on the same data, and write docs/performance.md."""
    _with_r(session, "LongCART", "partykit", optional=("model4you", "ranger"))
    session.install("-e", ".[forest]", "scikit-survival", "comprisk")
    session.run("python", "-m", "benchmarks.speed", *session.posargs)


@r_session
def accuracy(session: nox.Session) -> None:
    """Cross-validate us and our peers on public data, and write docs/accuracy.md."""
    _with_r(session, "partykit", optional=("ranger",))
    session.install("-e", ".[forest]", "scikit-survival")
    session.run("python", "-m", "benchmarks.accuracy", *session.posargs)


def _with_r(session: nox.Session, *packages: str, optional: tuple[str, ...] = ()) -> None:
    """Install this project, an rpy2 that suits the installed R, and these R packages if absent.

    Without an optional package the session goes on, and its command says what it left out.
    """
    if shutil.which("Rscript") is None:
        wanted = " ".join(APT[name] for name in ("R", *packages))
        session.error(f"R is not installed. Use environment.yml, or on Debian: sudo apt-get install {wanted}")
    R_LIBRARY.mkdir(exist_ok=True)
    session.env["R_LIBS"] = os.pathsep.join(filter(None, [str(R_LIBRARY), os.environ.get("R_LIBS")]))
    for name in (*packages, *optional):
        if not _has(session, name):
            repository = filter(None, [os.environ.get("LONGCART_CRAN")])
            session.log(f"Installing {name} into {R_LIBRARY.name}")
            session.log(_r(session, _INSTALL, name, str(R_LIBRARY), *repository)[-2000:])
        if name in packages and not _has(session, name):
            session.error(
                f"The R package {name} is not installed, and could not be fetched. Install what it needs "
                f"(on Debian or Ubuntu: {APT[name]}), then set LONGCART_CRAN to a CRAN mirror that you can "
                f"reach, or run: R CMD INSTALL -l .r-library {name}_*.tar.gz"
            )
    # rpy2 3.6 calls functions that R gained in 4.5.
    is_recent = _is_true(session, "getRversion() >= '4.5.0'")
    session.install("-e", ".[files]", *([] if HAS_RPY2 else ["rpy2>=3.6" if is_recent else "rpy2==3.5.17"]))


def _has(session: nox.Session, package: str) -> bool:
    return _is_true(session, _HAS, package)


def _is_true(session: nox.Session, condition: str, *arguments: str) -> bool:
    """The answer is marked, since an .Rprofile may print before it and after it."""
    return "[answer TRUE ]" in _r(session, f"cat('[answer', {condition}, ']')", *arguments)


def _r(session: nox.Session, code: str, *arguments: str) -> str:
    """Run fixed R code. Anything variable goes in as an argument."""
    script = "; ".join(code.strip().splitlines())
    command = ("Rscript", "-e", script, *arguments)
    return str(session.run(*command, external=True, silent=True, log=False, success_codes=(0, 1))).strip()
