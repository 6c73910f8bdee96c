"""Other tools' displacements (d, *shape), in pixels, from each pixel of `a` into `b`."""

import logging
import os
import tempfile

os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"  # ANTs and elastix read this as they load.

import ants
import cv2
import numpy as np
from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
from dipy.align.metrics import CCMetric


def by_dis(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    cv2.setNumThreads(1)
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    both = np.array([a, b], float)
    first, last = np.rint((both - both.min()) * 255 / np.ptp(both)).astype(np.uint8)
    return np.moveaxis(search.calc(first, last, None), -1, 0)[::-1]


def by_dipy(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    logging.getLogger("dipy").setLevel(logging.ERROR)
    syn = SymmetricDiffeomorphicRegistration(CCMetric(2), level_iters=[100, 50, 25])
    return np.moveaxis(syn.optimize(a, b).get_forward_field(), -1, 0)


def by_ants(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    settings = {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (100, 70, 20)}
    with tempfile.TemporaryDirectory() as folder:
        ants.registration(
            *(ants.from_numpy(image.astype(np.float32)) for image in (a, b)),
            type_of_transform="SyNOnly",
            initial_transform="identity",
            outprefix=f"{folder}/",
            random_seed=1,
            **settings,
        )
        (name,) = (name for name in os.listdir(folder) if name[1:] == "Warp.nii.gz")
        return np.moveaxis(ants.image_read(f"{folder}/{name}").numpy(), -1, 0)


def by_elastix(a: np.ndarray, b: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Run its default affine map, and then its default B-spline map."""
    import itk

    settings = itk.ParameterObject.New()
    settings.AddParameterMap(settings.GetDefaultParameterMap("affine"))
    settings.AddParameterMap(settings.GetDefaultParameterMap("bspline"))
    first, last = (itk.image_view_from_array(np.ascontiguousarray(x, np.float32)) for x in (a, b))
    first["spacing"] = last["spacing"] = np.asarray(spacing, float)
    transform = itk.elastix_registration_method(first, last, parameter_object=settings)[1]
    with tempfile.TemporaryDirectory() as folder:
        field = itk.transformix_deformation_field(last, transform, output_directory=folder)
    return np.moveaxis(np.flip(itk.array_from_image(field), -1) / spacing, -1, 0)


TOOLS = {"OpenCV DIS": by_dis, "DIPY SyN": by_dipy, "ANTs SyN": by_ants}
