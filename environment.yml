# The conda route: conda env create -f environment.yml && conda activate reu-workbook && reu build
name: reu-workbook
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - beautifulsoup4>=4.12
  - charset-normalizer>=3.3
  - filelock>=3.25
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jinja2>=3.1
  - matplotlib>=3.10
  - nbconvert>=7.16,<7.18
  - numpy>=2.0
  - pandas>=3.0
  - papermill>=2.6
  - pillow>=10.1
  - platformdirs>=4.0
  - pooch>=1.8
  - psutil>=5.9
  - pyarrow>=18.0
  - pygments>=2.17
  - python-calamine>=0.4
  - requests>=2.31
  - scipy>=1.15
  - statsmodels>=0.14.6
  - tqdm>=4.66
  - python-tzdata>=2024.1
  - jupyterlab>=4.2
  - argon2-cffi-bindings>=21.2,<26
  - pandoc>=3.5  # for Apple Silicon, where the wheel's needs Rosetta
  - pip
  - pip:
      - pypandoc-binary>=1.17
      - typst>=0.15
      - -e .
