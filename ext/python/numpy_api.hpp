// NumPy's C interface, with one table of functions for all files of the extension.
#pragma once

#include <pybind11/pybind11.h>

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL sfc_blas_array_api
#define PY_UFUNC_UNIQUE_SYMBOL sfc_blas_ufunc_api
#ifndef SFC_IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#define NO_IMPORT_UFUNC
#endif
#include <numpy/arrayobject.h>
#include <numpy/ufuncobject.h>

namespace py = pybind11;
