version: "2"
linters:
  default: standard
  exclusions:
    rules:
      # avo's instructions are meant to read as assembly.
      - path: internal/simd/gen/
        text: ST1001
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
