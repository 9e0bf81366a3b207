import os

import numpy as np
import pytest
from selenium import webdriver

import mmcdist

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1200,900",
]


@pytest.fixture(scope="module")
def browser(program, tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*FLAGS, profile] + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
            driver.set_page_load_timeout(60)
            yield driver


@pytest.fixture(scope="session")
def golub():
    return mmcdist.TwoSample(*mmcdist.load_golub(), contrast=("AML", "ALL"))


@pytest.fixture(scope="session")
def stopped(golub):
    """A run with all three decisions."""
    return mmcdist.run(golub, alpha=0.1, seed=1, shortcuts=False, max_undecided=40)


@pytest.fixture(scope="session")
def crowd():
    """More hypotheses than a plot has bars, or the report's table rows."""
    p = np.random.default_rng(0).random(120_000) ** 6
    return mmcdist.run(mmcdist.Bernoulli(p), alpha=0.1, seed=1, max_undecided=3000)


@pytest.fixture(scope="session")
def all_skipped():
    test = mmcdist.TwoSample(np.full((4, 6), np.nan), [True, False] * 3)
    with pytest.warns(mmcdist.RunWarning):
        return mmcdist.run(test, seed=1)
