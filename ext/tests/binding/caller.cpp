// A library that calls host.cpp. It is linked once for lazy binding, and once for immediate.
#include "blas/sfc_blas.h"

extern "C" {

void dgesvd_(int*, int*, int*, int*, int*, int*, int*, int*, int*, int*, const int*);

double square(double x) {
  const int one = 1;
  const double zero = 0;
  const double alpha = 1;
  double result = 0;
  dgemm_("N", "N", &one, &one, &one, &alpha, &x, &one, &x, &one, &zero, &result, &one);
  return result;
}

int echo(int value) {
  int result = 0;
  dgesvd_(&result, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr,
          &value);
  return result;
}
}
