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
  - Start:
      - index.md
      - tutorial.md
      - model.md
  - Use:
      - scenario.md
      - daily.md
      - shocks.md
      - network.md
      - commands.md
      - audit.md
      - scorecard.md
      - coalitions.md
      - equilibrium.md
      - tariffs.md
      - fitting.md
      - sweeps.md
      - results.md
      - dashboard.md
      - python.md
  - Extend:
      - recipes.md
      - strategies.md
      - rules.md
      - costs-and-solvers.md
      - learning.md
  - Findings:
      - findings.md
      - real-drivers.md
      - real-year.md
      - discharging.md
      - wind.md
      - congestion.md
  - Reference:
      - intervals.md
      - solvers.md
      - performance.md
      - api.md
      - windows.md
      - development.md
