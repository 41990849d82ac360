site_name: Negawatt
site_description: Measures what demand response programs deliver
site_dir: build/site
strict: true
use_directory_urls: false  # So that the site opens from a folder, with no server.
exclude_docs: |
  generate.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another site.
  navigation_depth: 2
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - tutorial.md
  - warnings.md
  - glossary.md
  - How to, by program:
      - how-to/peak-pricing.md
      - how-to/thermostats.md
      - how-to/rebates.md
      - how-to/interruptible.md
      - how-to/batteries.md
      - how-to/time-of-use.md
      - how-to/everyday-savings.md
      - how-to/london.md
  - How to, by task:
      - how-to/request-controls.md
      - how-to/sampling.md
      - how-to/inputs.md
      - how-to/data-quality.md
      - how-to/forecast.md
      - how-to/reports.md
      - how-to/python-api.md
      - how-to/operations.md
      - how-to/scale.md
  - Methods:
      - methods/ex-post.md
      - methods/matching.md
      - methods/tournament.md
      - methods/uncertainty.md
      - methods/randomized.md
      - methods/accuracy.md
      - methods/no-pool.md
      - methods/customer-regression.md
      - methods/firm-service-levels.md
      - methods/ex-ante.md
      - methods/reconciliation.md
      - methods/rates.md
      - methods/nmec.md
      - methods/profiles.md
      - methods/conservation.md
      - methods/settlement.md
      - methods/planning.md
      - methods/confidentiality.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/formats.md
      - reference/data-issues.md
      - reference/data-dictionary.md
      - reference/assets.md
      - reference/benchmarks.md
      - reference/architecture.md
