#include "binding/names.hpp"

#include <algorithm>

#include "core/lapack.hpp"

namespace sfc::binding {
namespace {

// The relatives of `gemm` are not here, since libraries disagree on their signatures.
constexpr std::string_view kBlas[] = {"gemm",  "symm",  "hemm", "syrk", "herk",
                                      "syr2k", "her2k", "trmm", "trsm"};

// The heavy routines that we lack. None may take more words than a watcher passes on.
constexpr std::string_view kMissed[] = {
    "gbsv",  "gbtrf", "gecon", "gees",  "geev",  "gehrd", "gels",  "gelss", "gelsy",
    "geqp3", "gerqf", "gesvd", "gges",  "ggev",  "heev",  "heevr", "heevx", "hegv",
    "hegvd", "hegvx", "hesv",  "hetrf", "hetri", "pbsv",  "pbtrf", "pocon", "pstrf",
    "syev",  "syevr", "syevx", "sygv",  "sygvd", "sygvx", "sysv",  "sytrf", "sytri"};
static_assert(std::ranges::is_sorted(kMissed));

std::optional<Kind> kind_of(std::string_view stem) {
  if (stem.size() < 4 || stem.size() > 5 || stem.starts_with("la"))
    return std::nullopt;  // most of LAPACK
  const auto has_stem = [&](const Signature& signature) {
    return stem == signature.name ||
           (signature.complex_name != nullptr && stem == signature.complex_name);
  };
  if (std::ranges::count(kBlas, stem) > 0) return Kind::blas;
  if (const auto* found = std::ranges::find_if(kSignatures, has_stem); found != kSignatures.end())
    return is_driver(static_cast<Lapack>(found - kSignatures.begin())) ? Kind::driver
                                                                       : Kind::lapack;
  if (std::ranges::binary_search(kMissed, stem)) return Kind::missed;
  return std::nullopt;
}

}  // namespace

std::optional<Name> parse_name(const char* symbol) {
  const auto is_type = [](char c) { return c == 's' || c == 'd' || c == 'c' || c == 'z'; };
  if (!is_type(*symbol)) return std::nullopt;  // Both prefixes start with such a letter too.
  std::string_view rest = symbol;
  const auto take_front = [&](std::string_view part) {
    return rest.starts_with(part) && (rest.remove_prefix(part.size()), true);
  };
  const auto take_back = [&](std::string_view part) {
    return rest.ends_with(part) && (rest.remove_suffix(part.size()), true);
  };
  const std::string_view prefix = take_front("scipy_") ? "scipy_" : "";
  const bool is_cblas = take_front("cblas_");
  const bool says_64_bits = take_back("64_");
  if ((!is_cblas && !take_back("_")) || rest.empty() || !is_type(rest[0])) return std::nullopt;
  const std::optional<Kind> kind = kind_of(rest.substr(1));
  if (!kind) return std::nullopt;
  return Name{prefix, rest, says_64_bits, *kind};
}

}  // namespace sfc::binding
