site_name: deblur
site_description: Image deconvolution for PyTorch, blind or with a known point spread function
theme: readthedocs
extra_css: [site.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            heading_level: 3
nav:
  - index.md
  - Guides:
      - photographs.md
      - python.md
      - pipelines.md
      - inverse.md
      - science.md
      - solvers.md
      - reproduction.md
      - examples.md
  - How it works:
      - method.md
      - blind.md
      - judge.md
      - learned.md
      - quality.md
      - speed.md
  - Reference:
      - command.md
      - api.md
      - development.md
      - constants.md
