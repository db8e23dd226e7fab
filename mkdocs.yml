site_name: battery-env
site_description: Battery arbitrage under a reliability promise
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  !guides/*.py
  *.ipynb
  __pycache__
hooks: [docs/tools/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warnings: false}

nav:
  - Home: index.md
  - concepts.md
  - Guides:
      - Train an agent: guides/train.md
      - Ready for tonight?: guides/tonight.md
      - What a window costs: guides/cost.md
      - There when needed?: guides/needed.md
      - Teach a week: guides/teach.md
  - Benchmark: [tasks.md, leaderboard.md]
  - Manual:
      - env.md
      - bids.md
      - budget.md
      - critical.md
      - season.md
      - jax.md
      - prices.md
      - forecasts.md
      - policies.md
      - deciding.md
      - scores.md
      - training.md
      - clients.md
      - reachability.md
      - paper.md
      - speed.md
  - Lessons:
      - The lessons: lessons/README.md
      - lessons/1-ksearch.md
      - lessons/2-probabilities.md
      - lessons/3-stopping-and-certificates.md
      - lessons/4-an-agent.md
      - lessons/5-timed-and-feasible.md
      - lessons/6-predictions.md
      - lessons/7-choosing-the-days.md
      - lessons/8-exact-gradients.md
      - lessons/teaching.md
  - Reference:
      - reference/commands.md
      - reference/battery_env.md
      - reference/battery_env.jax.md
      - reference/policies.md
      - reference/policies.ksearch.md
      - reference/baselines.md
      - reference/baselines.rl.md
      - reference/baselines.reachability.md
      - reference/baselines.course.md
  - Project: [CHANGELOG.md, CONTRIBUTING.md, architecture.md]
