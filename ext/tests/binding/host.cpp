// Stands in for a BLAS. Its product is always -1, which shows who ran.
extern "C" {

void dgemm_(char* /*trans_a*/, char* /*trans_b*/, int* /*m*/, int* /*n*/, int* /*k*/,
            double* /*alpha*/, double* /*a*/, int* /*lda*/, double* /*b*/, int* /*ldb*/,
            double* /*beta*/, double* c) {
  *c = -1;
}

// Takes more arguments than fit in registers, and returns the last in the first.
void dgesvd_(int* first, int* /*2*/, int* /*3*/, int* /*4*/, int* /*5*/, int* /*6*/, int* /*7*/,
             int* /*8*/, int* /*9*/, int* /*10*/, const int* last) {
  *first = *last;
}

void dcopy_(const int* count, const double* from, int* /*from_step*/, double* to) {
  if (*count > 0) *to = *from;
}
}
