"""Writers of the files that scanners and microscopes make."""

import nibabel
import numpy as np
import pydicom
import tifffile

AXIAL = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [1, 0.5]}


def write_dicom(path, values, *, colours="MONOCHROME2", bits=12, packed=None, **tags):
    """`packed` is a transfer syntax and its encoder."""
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.MRImageStorage, "1.2.3"
    dataset.set_pixel_data(values, colours, min(bits, 8 * values.itemsize))
    for keyword, value in tags.items():
        if "Padding" in keyword:
            dataset.add_new(keyword, "SS" if values.dtype.kind == "i" else "US", value)
        else:
            setattr(dataset, keyword, value)
    if packed:
        dataset.PixelData = pydicom.encaps.encapsulate([packed[1](values)])
        dataset.file_meta.TransferSyntaxUID = packed[0]
    dataset.save_as(path, enforce_file_format=True)
    return path


def write_nifti(path, values, voxel=(1, 1, 1), origin=(0, 0, 0), kind=nibabel.Nifti1Image):
    affine = nibabel.affines.from_matvec(np.diag(voxel).astype(float), origin)
    nibabel.save(kind(np.atleast_3d(values), affine), path)
    return path


def write_imagej(path, values, axes, pixel=0.5, colormap=None, **metadata):
    """Pixels measure `pixel` micrometres."""
    metadata = {"axes": axes, "unit": "micron", **metadata}
    resolution = (1 / pixel,) * 2
    tifffile.imwrite(
        path, values, imagej=True, resolution=resolution, colormap=colormap, metadata=metadata
    )
    return path


def write_tiff(path, values, **settings):
    tifffile.imwrite(path, values, **settings)
    return path


def on_map(east):
    """GeoTIFF's tags for pixels of 30 m."""
    return [
        (33550, "d", 3, (30, 30, 0)),
        (33922, "d", 6, (0, 0, 0, east, 4e6, 0)),
        (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1)),
    ]
