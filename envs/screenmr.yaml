# Untested. From the checkout: conda env create -f envs/screenmr.yaml, activate it, then pip install .
name: screenmr
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python =3.11
  - pip
  - pip:
      - -r requirements.txt
