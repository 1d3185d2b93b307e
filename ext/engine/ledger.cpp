#include "engine/ledger.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cstring>
#include <system_error>

#include "runtime/once.hpp"
#include "runtime/system_files.hpp"
#include "runtime/warnings.hpp"

namespace sfc {
namespace {

// Zeros are an empty table.
struct Ledger {
  static constexpr std::size_t kRows = 8192;
  static constexpr std::size_t kProbes = 32;

  struct Row {
    std::atomic<std::uint64_t> hash;
    std::atomic<Index> calls;
    std::atomic<Index> nanoseconds;
    char text[232];
  };

  Row rows[kRows + 1];  // the last takes what finds no room

  Row& row_for(std::string_view text) {
    const std::uint64_t hash = std::hash<std::string_view>()(text) | 1;
    for (std::size_t probe = 0; probe < kProbes; ++probe) {
      Row& row = rows[(hash / 2 + probe) % kRows];
      std::uint64_t owner = row.hash;
      if (owner == 0 && row.hash.compare_exchange_strong(owner, hash)) {
        text.copy(row.text, sizeof row.text - 1);
        return row;
      }
      if (owner == hash) return row;
    }
    return rows[kRows];
  }

  std::vector<LedgerRow> read() const {
    std::vector<LedgerRow> result;
    for (const Row& row : rows) {
      if (const Index calls = row.calls; calls > 0)
        result.push_back({std::string(row.text, strnlen(row.text, sizeof row.text)), calls,
                          1e-9 * real(row.nanoseconds)});
    }
    return result;
  }
};

Ledger* map_ledger(void* at, int flags, int file) {
  void* table = mmap(at, sizeof(Ledger), PROT_READ | PROT_WRITE, MAP_SHARED | flags, file, 0);
  return table == MAP_FAILED ? nullptr : static_cast<Ledger*>(table);
}

// Null on failure. The file must exist, and be empty or a ledger.
Ledger* map_ledger(const std::string& path) {
  const int file = open(path.c_str(), O_RDWR | O_CLOEXEC);
  if (file < 0) return nullptr;
  const off_t size = lseek(file, 0, SEEK_END);
  errno = EINVAL;
  const bool fits = size == sizeof(Ledger) || (size == 0 && ftruncate(file, sizeof(Ledger)) == 0);
  Ledger* table = fits ? map_ledger(nullptr, 0, file) : nullptr;
  close(file);
  return table;
}

Ledger* ledger_of_environment() {
  const std::string path = read_variable("SFC_BLAS_LEDGER");
  Ledger* table = path.empty() ? nullptr : map_ledger(path);
  // A process may outlive the command that was reported on, and so the file.
  if (!path.empty() && table == nullptr && errno != ENOENT)
    warn("ignoring SFC_BLAS_LEDGER=" + path + ": " + std::strerror(errno));
  return table;
}

// Never unmapped, since another thread may still be making an entry.
std::atomic<Ledger*> the_ledger{ledger_of_environment()};
std::atomic<int> openings{the_ledger != nullptr ? 1 : 0};

}  // namespace

bool is_ledger_open() { return openings.load(std::memory_order_acquire) > 0; }

void enter_in_ledger(std::string_view text, double seconds) {
  Ledger::Row& row = the_ledger.load()->row_for(text);
  row.nanoseconds += static_cast<Index>(1e9 * seconds);
  ++row.calls;
}

void open_ledger() {
  const std::lock_guard lock(state_mutex());
  if (openings == 0) {
    Ledger* table =
        map_ledger(the_ledger, MAP_ANONYMOUS | (the_ledger != nullptr ? MAP_FIXED : 0), -1);
    if (table == nullptr) throw std::bad_alloc();
    the_ledger = table;
  }
  ++openings;
}

void close_ledger() {
  const std::lock_guard lock(state_mutex());
  --openings;
}

std::vector<LedgerRow> ledger_rows() { return the_ledger.load()->read(); }

std::vector<LedgerRow> ledger_rows(const std::string& path) {
  Ledger* table = map_ledger(path);
  if (table == nullptr) throw std::system_error(errno, std::generic_category(), path);
  std::vector<LedgerRow> rows = table->read();
  munmap(table, sizeof(Ledger));
  return rows;
}

}  // namespace sfc
