# The official build of DOLFINx, with PETSc and MPI, from conda-forge. Afterwards: pip install .
name: fem-transport
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - h5py>=3.11
  - imageio-ffmpeg>=0.6
  - ffmpeg>=7
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - nibabel>=5.3
  - numpy>=2
  - pillow>=11
  - pydicom>=3.0.1
  - pyvista>=0.44.2
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tifffile>=2026.3.3
  - pip
  - pip:
      # Conda's build needs another c-blosc2 than DOLFINx's ADIOS2 does.
      - imagecodecs>=2026.3.6
      - simpleitk>=2.4
