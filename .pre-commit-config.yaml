# Stored results of earlier versions must stay byte for byte.
exclude: ^tests/data/

repos:
  - repo: local
    hooks:
      # The environment's own ruff, so that the hooks agree with `ruff` run by hand.
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter, markdown]
        require_serial: true
      - id: trailing-whitespace
        name: no trailing whitespace
        entry: trailing-whitespace-fixer
        language: python
        additional_dependencies: &hygiene [pre-commit-hooks==6.0.0]
        types: [text]
      - id: end-of-file
        name: one newline at the end
        entry: end-of-file-fixer
        language: python
        additional_dependencies: *hygiene
        types: [text]
      - id: merge-conflict
        name: no conflict markers
        entry: check-merge-conflict --assume-in-merge
        language: python
        additional_dependencies: *hygiene
        types: [text]
      - id: toml
        name: valid TOML
        entry: check-toml
        language: python
        additional_dependencies: *hygiene
        types: [toml]
      - id: yaml
        name: valid YAML
        entry: check-yaml
        language: python
        additional_dependencies: *hygiene
        files: \.(ya?ml|cff)$
