// Binds the BLAS and LAPACK calls of the process's libraries to libsfc_blas.so, for `install`.
//
// A library calls another through a *slot*, a word in which the loader has put the address of the
// function, and which its relocation tables list by name. Writing our address there is atomic, so
// other threads may be inside those calls:
//
//     _flapack.so  --[ slot of dgetrf_ ]--+ - - -> the host: OpenBLAS's dgetrf_
//                                         |                  ^ small calls, and those in doubt
//                                         +------> libsfc_blas.so's dgetrf_
//
// A slot is left alone unless its host is one of those that hosts.hpp describes.
//
// No two threads may be in the first three functions at once.
#pragma once

#include <string>
#include <vector>

namespace sfc::binding {

// Makes every slot ours or its host's again, as asked. It may leave slots alone.
void bind(bool blas, bool lapack);

// Does that again. Call it when a library has been loaded, and when the record opens or closes.
void refresh();

struct Caller {
  std::string path;
  int slots;            // that are ours, or would be
  std::string why_not;  // why some others cannot be, if there are any
};

// Lists the libraries that call a routine of ours.
std::vector<Caller> callers();

}  // namespace sfc::binding

// These are for libsfc_blas.so.
extern "C" {

// Returns the host of the slots with this name, or null.
void* sfc_blas_bound_host(const char* name);

// Whether `bind` would replace this routine of a host.
bool sfc_blas_replaces(const char* name, void* routine);

// Starts timing the routines of missed.hpp, in a program that has no `install`.
void sfc_blas_watch_lapack();
}
