# The libraries at their pins in requirements.txt. Snakemake builds this for the jobs under --sdm conda. Or, from the
# checkout: conda env create -f envs/screenmr.yaml, activate it, then pip install .
name: screenmr
channels:
  - conda-forge
dependencies:
  - python =3.11
  - pip
  - pip:
      - backports-zstd==1.9.0
      - bgen==1.10.3
      - isal==1.9.1
      - itables==2.9.1
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - liftover==1.5.0
      - llvmlite==0.50.0
      - markupsafe==3.0.4
      - matplotlib==3.11.2
      - msgspec==0.23.0
      - numpy==1.26.4
      - pandas-plink==2.3.2
      - pgenlib==0.95.1
      - plotly==7.2.0
      - polars==2.2.0
      - pyarrow==25.0.1
      - pygments==2.21.0
      - python-calamine==0.11.0
      - pyyaml==6.0.5
      - rich==15.0.0
      - scipy==1.17.1
      - snakemake==9.27.2
      - threadpoolctl==3.8.0
      - xlsxwriter==3.3.6
      - xxhash==4.1.0
