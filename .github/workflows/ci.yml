name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.11", "3.13", "3.14"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Fetch the named data sets, for the tests on real data
        run: |
          make run
          .venv/bin/python .github/fetch_data.py
          echo "OPTRUN_DATA=$HOME/.cache/optrun/data" >> "$GITHUB_ENV"
      - run: make lint test
      - run: .venv/bin/pytest -n 2 --dist worksteal -m slow

  smoke:
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, macos-15-intel, windows-latest]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: pip install --constraint constraints.txt .
      - run: optrun -m solver=fista,auto,saga problem=logistic hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=smoke
      - run: optrun rerun smoke

  figures:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # The check comes first, because drawing rewrites the table that it compares with.
      - run: make check-figures EXPERIMENTS=--skip-missing-data
      - run: make figures EXPERIMENTS=--skip-missing-data
        if: ${{ !cancelled() }}
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: figures
          path: |
            outputs/benchmarks
            build/slides.pdf
            build/experiments/*/report.html
      - run: make docs
      - uses: actions/upload-pages-artifact@v5
        with:
          path: build/site

  # This job needs the repository's setting Settings > Pages > Build and deployment > Source: GitHub Actions.
  publish:
    if: github.event_name == 'push'
    needs: [test, figures]
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
