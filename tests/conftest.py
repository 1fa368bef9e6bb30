import logging
import os
import shutil
import sys
from collections import Counter
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from optrun.problems.data.collection import DATA_SETS
from support import DESKTOP, ROOT

QUICK_CASES_APART = 6
DATA_FOLDERS = [Path(folder).resolve() for folder in os.environ.get("OPTRUN_DATA", "").split(os.pathsep) if folder]


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    """Each test has its own working folder, cache and import path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPTRUN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("OPTRUN_DATA", os.pathsep.join(map(str, DATA_FOLDERS)))
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    # Hydra's --info and --hydra-help leave a handler on this test's captured output.
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
            sys.modules.pop(name.partition(".")[0], None)  # a package without __init__.py has no file


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def real_data():
    """The path of a named set or a file in OPTRUN_DATA. Tests never download."""

    def find(name):
        file = DATA_SETS[name].file if name in DATA_SETS else name
        for folder in DATA_FOLDERS:
            if (folder / file).is_file():
                return folder / file
        pytest.skip(f"{file} is in no folder of OPTRUN_DATA")

    return find


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in (item for item in items if item.get_closest_marker("mostly_slow")):
        if cases[item.function] % QUICK_CASES_APART:
            item.add_marker(pytest.mark.slow)
        cases[item.function] += 1


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("OPTRUN_TESTS_MAY_NOT_SKIP"):
        report.outcome, report.longrepr = "failed", f"skipped where nothing may: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="module")
def browser():
    """Start Chromium once for a file of tests. Playwright's event loop must not outlive that file."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Open a window without a network."""
    page = browser.new_page(viewport=DESKTOP, offline=True, permissions=["clipboard-read", "clipboard-write"])
    yield page
    page.close()


@pytest.fixture
def examples():
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
