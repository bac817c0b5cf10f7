site_name: market-sim
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another site
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - fenced_code
  - toc
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [agents, strategies]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - tutorial-year.md
  - How to do a task:
      - comparing.md
      - audit.md
      - scorecard.md
      - coalitions.md
      - equilibrium.md
      - tariffs.md
      - fitting.md
      - daily.md
      - shocks.md
      - network.md
      - strategies.md
      - rules.md
      - recipes.md
      - learning.md
      - costs-and-solvers.md
      - results.md
      - sweeps.md
      - dashboard.md
      - python.md
      - windows.md
  - Reference:
      - glossary.md
      - model.md
      - scenario.md
      - commands.md
      - file-formats.md
      - api.md
      - limits.md
      - development.md
  - Methods and findings:
      - findings.md
      - real-year.md
      - real-drivers.md
      - discharging.md
      - wind.md
      - congestion.md
      - audit-method.md
      - fitting-method.md
      - intervals.md
      - sampling.md
      - solvers.md
      - performance.md
