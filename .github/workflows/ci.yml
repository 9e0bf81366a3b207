name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1" # weekly, as Dask changes while we don't

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.dask && 'newest Dask' || 'released dependencies' }}
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm
      options: --init
    timeout-minutes: 45
    continue-on-error: ${{ matrix.dask != '' }}
    strategy:
      fail-fast: false
      matrix:
        dask: ["", distributed]
    env:
      MMCDIST_DASK: ${{ matrix.dask }}
      MMCDIST_REFERENCE_DATA: none
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # pip installs from the clone's git URL
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run

  macos:
    name: macOS, the README's tests
    runs-on: macos-latest
    timeout-minutes: 30
    env:
      MMCDIST_REFERENCE_DATA: none
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash -c "$(grep -F -m1 .venv/bin/pytest README.md)"
