# The one list of checks. `.ci/run` runs it, and then the tests.
# The tools are those of the active environment: pip install -e ".[test,lint,docs]"
repos:
  - repo: local
    hooks:
      - &whole-project
        id: ruff
        name: Ruff finds no faults
        entry: ruff check .
        language: system
        pass_filenames: false
        always_run: true
      - <<: *whole-project
        id: format
        name: The code is formatted
        entry: ruff format --check .
      - <<: *whole-project
        id: mypy
        name: The types agree
        entry: mypy
      - <<: *whole-project
        id: imports
        name: Imports keep to the layers
        entry: lint-imports
      - <<: *whole-project
        id: manual
        name: The manual builds with no warnings
        entry: sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual
