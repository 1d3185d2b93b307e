#include "engine/record.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cstring>
#include <map>
#include <system_error>

#include "runtime/once.hpp"
#include "runtime/system_files.hpp"
#include "runtime/warnings.hpp"

namespace sfc {
namespace {

// A hash table with linear probing. Zeroed memory is a valid empty table.
struct Record {
  static constexpr std::size_t kRows = 8192;
  static constexpr std::size_t kProbes = 32;

  struct Row {
    std::atomic<std::uint64_t> hash;
    Tally tally;
    char text[232];
  };

  Row rows[kRows + 1];  // the last counts the calls that find no free row

  // Without a text it claims no free row, and returns null in its place.
  Row* row_for(std::uint64_t hash, const std::string_view* text) {
    hash |= 1;
    for (std::size_t probe = 0; probe < kProbes; ++probe) {
      Row& row = rows[((hash >> 32) + probe) % kRows];
      std::uint64_t owner = row.hash;
      if (owner == 0 && text == nullptr) return nullptr;
      if (owner == 0 && row.hash.compare_exchange_strong(owner, hash)) {
        text->copy(row.text, sizeof row.text - 1);
        return &row;
      }
      if (owner == hash) return &row;
    }
    return &rows[kRows];
  }

  // Several rows may have the same text.
  std::vector<RecordRow> read() const {
    std::map<std::string, std::pair<Index, Index>> totals;
    for (const Row& row : rows) {
      if (row.tally.calls == 0) continue;
      auto& [calls, nanoseconds] = totals[{row.text, strnlen(row.text, sizeof row.text)}];
      calls += row.tally.calls;
      nanoseconds += row.tally.nanoseconds;
    }
    std::vector<RecordRow> result;
    result.reserve(totals.size());
    for (const auto& [text, total] : totals)
      result.push_back({text, total.first, 1e-9 * real(total.second)});
    return result;
  }
};

Record* map_record(void* at, int flags, int file) {
  void* table = mmap(at, sizeof(Record), PROT_READ | PROT_WRITE, MAP_SHARED | flags, file, 0);
  return table == MAP_FAILED ? nullptr : static_cast<Record*>(table);
}

// Returns null on failure. The file must exist, and be empty or hold a record.
Record* map_record(const std::string& path) {
  const int file = open(path.c_str(), O_RDWR | O_CLOEXEC);
  if (file < 0) return nullptr;
  const off_t size = lseek(file, 0, SEEK_END);
  errno = EINVAL;
  const bool fits = size == sizeof(Record) || (size == 0 && ftruncate(file, sizeof(Record)) == 0);
  Record* table = fits ? map_record(nullptr, 0, file) : nullptr;
  close(file);
  return table;
}

Record* record_of_environment() {
  // The second name is the one that earlier releases set.
  const char* name =
      read_variable("SFC_BLAS_RECORD").empty() ? "SFC_BLAS_LEDGER" : "SFC_BLAS_RECORD";
  const std::string path = read_variable(name);
  Record* table = path.empty() ? nullptr : map_record(path);
  // A missing file is no error, since a process may outlive the `run --report` that made it.
  if (!path.empty() && table == nullptr && errno != ENOENT)
    warn(std::string("ignoring ") + name + "=" + path + ": " + std::strerror(errno));
  return table;
}

// It is never unmapped, since another thread may still be adding to it.
std::atomic<Record*> the_record{record_of_environment()};
std::atomic<int> openings{the_record != nullptr ? 1 : 0};

}  // namespace

bool is_recording() { return openings.load(std::memory_order_acquire) > 0; }

void record_call(std::string_view text, double seconds) {
  Tally& tally = add_tally(std::hash<std::string_view>()(text), text);
  tally.nanoseconds += static_cast<Index>(1e9 * seconds);
  ++tally.calls;
}

Tally* find_tally(std::uint64_t hash) {
  Record::Row* const row = the_record.load()->row_for(hash, nullptr);
  return row != nullptr ? &row->tally : nullptr;
}

Tally& add_tally(std::uint64_t hash, std::string_view text) {
  return the_record.load()->row_for(hash, &text)->tally;
}

void open_record() {
  const std::lock_guard lock(state_mutex());
  if (openings == 0) {
    Record* table =
        map_record(the_record, MAP_ANONYMOUS | (the_record != nullptr ? MAP_FIXED : 0), -1);
    if (table == nullptr) throw std::bad_alloc();
    the_record = table;
  }
  ++openings;
}

void close_record() {
  const std::lock_guard lock(state_mutex());
  --openings;
}

std::vector<RecordRow> record_rows() { return the_record.load()->read(); }

std::vector<RecordRow> record_rows(const std::string& path) {
  Record* table = map_record(path);
  if (table == nullptr) throw std::system_error(errno, std::generic_category(), path);
  std::vector<RecordRow> rows = table->read();
  munmap(table, sizeof(Record));
  return rows;
}

}  // namespace sfc
