site_name: pymdam
site_description: Multiple imputation of survey nonresponse using known population margins
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  site.py
  __pycache__
hooks: [docs/site.py]
extra_css: [site.css]
theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
nav:
  - The idea: index.md
  - Tutorial: vignettes/1_first_analysis.md
  - How to:
      - Describe a survey: inputs.md
      - Impute households and schools: households.md
      - Handle skip patterns: questionnaires.md
      - Read and write files: files.md
      - Make estimates: estimates.md
      - Check and report: diagnostics.md
      - Use the command line: command-line.md
      - Work with R: r.md
      - Run large jobs: large-jobs.md
      - Simulate a study: simulation.md
  - Worked examples:
      - About these: vignettes/README.md
      - Turnout in the CPS: vignettes/2_cps_turnout.md
      - The authors' scripts: vignettes/3_authors_scripts.md
      - R and Python together: vignettes/4_r_and_python.md
      - A complex design: vignettes/5_complex_design.md
      - Choosing a method: vignettes/6_choosing_a_method.md
      - The General Social Survey: vignettes/7_general_social_survey.md
      - A household survey: vignettes/8_households.md
  - Reference:
      - Python: reference.md
      - Item models: items.md
      - Methods for nonrespondents: methods.md
      - Joint models: joint-models.md
      - Glossary: glossary.md
      - Changelog: CHANGELOG.md
      - Contributing: contributing.md
  - Evidence:
      - Coverage: intervals.md
      - The papers, run again: validation.md
      - Speed and memory: performance.md
