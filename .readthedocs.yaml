version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.13"

python:
  install:
    - method: pip
      path: .
      extra_requirements: [doc]

# SCMIRROR_DATA is not set here, so the tutorials show their stored outputs.
sphinx:
  configuration: docs/conf.py
  fail_on_warning: true
