name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Install Rust
        run: rustup toolchain install 1.95 --profile minimal
      - name: Run the tests
        run: cargo +1.95 test --locked --no-fail-fast
      - name: Run the tests that Wine cannot
        if: ${{ !cancelled() && runner.os == 'Windows' }}
        run: cargo +1.95 test --locked --test cli windows:: -- --ignored
