# Builds the wheels and the npm package for every platform, tries each where it was built, and
# attaches them to the release of a version tag.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  native:
    strategy:
      fail-fast: false
      matrix:
        # The npm package's Linux modules need the glibc that they are built on, so that is old.
        os: [ubuntu-22.04, ubuntu-22.04-arm, macos-15, macos-15-intel, windows-2025]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup toolchain install stable --profile minimal && rustup default stable
      - name: Build the npm package's native module
        run: npm ci
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          args: --release --out wheels
          manylinux: "2_28"
      - name: Record in each language, and read from the other
        run: |
          python -m pip install --no-index --find-links wheels wakeline
          python -c "import wakeline; wakeline.event('from-python')"
          node bindings-node/dist/cli.js show | grep from-python
          node -e "require('wakeline').event('from-node')"
          python -m wakeline show | grep from-node
      - uses: actions/upload-artifact@v4
        with:
          name: package-wheel-${{ matrix.os }}
          path: wheels/*.whl
      - uses: actions/upload-artifact@v4
        with:
          name: module-${{ matrix.os }}
          path: bindings-node/dist/*.node

  npm:
    # One tarball holds every platform's module, so installing it runs no script.
    needs: native
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/download-artifact@v4
        with:
          pattern: module-*
          merge-multiple: true
          path: bindings-node/dist
      - run: |
          npm ci --ignore-scripts
          node bindings-node/build.mjs --no-native
          npm pkg delete scripts.prepare
          npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: package-npm
          path: wakeline-*.tgz

  release:
    if: github.ref_type == 'tag'
    needs: npm
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: package-*
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes ./*.whl ./*.tgz
        env:
          GH_TOKEN: ${{ github.token }}
