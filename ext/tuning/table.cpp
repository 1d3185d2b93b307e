#include "tuning/table.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace sfc {
namespace {

constexpr const char* kFormat = "sfc_blas tuning table";
constexpr Index kVersion = 1;
constexpr double kLargestCount = 0x1p48;

using Kind = Json::Kind;

[[noreturn]] void reject(const std::string& key, const std::string& expected) {
  throw std::runtime_error("it is corrupt (\"" + key + "\" must be " + expected + ")");
}

const std::string& text_at(const Json& object, const char* key) {
  const Json* found = object.find(key);
  if (found == nullptr || found->kind != Kind::string) reject(key, "a string");
  return found->text;
}

Index count_at(const Json& object, const char* key) {
  const Json* found = object.find(key);
  const double value = found != nullptr ? found->value() : 0;
  if (!(value >= 1 && value <= kLargestCount && value == std::floor(value)))
    reject(key, "a whole number from 1 to 2^48");
  return static_cast<Index>(value);
}

bool flag_at(const Json& object, const char* key) {
  const Json* found = object.find(key);
  if (found == nullptr || found->kind != Kind::literal || found->text == "null")
    reject(key, "true or false");
  return found->text == "true";
}

const std::vector<Json>& list_at(const Json& object, const char* key) {
  const Json* found = object.find(key);
  if (found == nullptr || found->kind != Kind::array) reject(key, "a list");
  return found->items;
}

Json count(Index value) { return Json::number(static_cast<double>(value)); }

TableKey read_key(const Json& entry) {
  return {text_at(entry, "kernel"), text_at(entry, "dtype"), count_at(entry, "threads")};
}

TunedShape read_shape(const Json& shape) {
  return {{count_at(shape, "m"), count_at(shape, "n"), count_at(shape, "k")},
          text_at(shape, "layout"),
          text_at(shape, "path"),
          count_at(shape, "k_layers"),
          count_at(shape, "k_block_factor"),
          flag_at(shape, "beats_model")};
}

void read_rates(const Json& entry, TableEntry& into) {
  const Json* styles = entry.find("rates");
  if (styles == nullptr || styles->kind != Kind::object) reject("rates", "an object");
  for (std::size_t s = 0; s < styles->keys.size(); ++s) {
    const Json& rates = styles->items[s];
    if (rates.kind != Kind::object) reject(styles->keys[s], "an object");
    for (std::size_t r = 0; r < rates.keys.size(); ++r) {
      const double value = rates.items[r].value();
      if (std::isnan(value) || value < 0) reject(rates.keys[r], "a number of at least 0");
      into.rates[styles->keys[s]][rates.keys[r]] = value;
    }
  }
}

Json& entry_for(Json& document, const std::string& cpu, const TableKey& key) {
  std::vector<Json>& entries = document.member("entries", {}).items;
  for (Json& entry : entries) {
    if (text_at(entry, "cpu") == cpu && read_key(entry) == key) return entry;
  }
  Json& entry = entries.emplace_back(Json::object());
  entry.set("cpu", Json::string(cpu));
  entry.set("kernel", Json::string(key.kernel));
  entry.set("dtype", Json::string(key.dtype));
  entry.set("threads", count(key.threads));
  entry.set("rates", Json::object());
  entry.set("shapes", Json::array());
  return entry;
}

}  // namespace

Json empty_document() {
  Json document = Json::object();
  document.set("format", Json::string(kFormat));
  document.set("version", count(kVersion));
  document.set("entries", Json::array());
  return document;
}

Table read_table(const Json& document, const std::string& cpu) {
  const Json* format = document.find("format");
  if (format == nullptr || format->text != kFormat)
    throw std::runtime_error("it is not an sfc_blas tuning table");
  if (const Index version = count_at(document, "version"); version > kVersion) {
    throw std::runtime_error("it has format version " + std::to_string(version) +
                             ", from a newer sfc_blas");
  }
  Table ours;
  Table others;
  for (const Json& entry : list_at(document, "entries")) {
    TableEntry& into = (text_at(entry, "cpu") == cpu ? ours : others)[read_key(entry)];
    read_rates(entry, into);
    for (const Json& shape : list_at(entry, "shapes")) into.shapes.push_back(read_shape(shape));
  }
  return ours;
}

void put_shape(Json& document, const std::string& cpu, const TableKey& key,
               const TunedShape& shape) {
  std::vector<Json>& shapes = entry_for(document, cpu, key).member("shapes", {}).items;
  std::erase_if(shapes, [&](const Json& other) {
    const TunedShape old = read_shape(other);
    return old.sizes == shape.sizes && old.layout == shape.layout;
  });
  Json& record = shapes.emplace_back(Json::object());
  record.set("m", count(shape.sizes[0]));
  record.set("n", count(shape.sizes[1]));
  record.set("k", count(shape.sizes[2]));
  record.set("layout", Json::string(shape.layout));
  record.set("path", Json::string(shape.path));
  record.set("k_layers", count(shape.k_layers));
  record.set("k_block_factor", count(shape.k_block_factor));
  record.set("beats_model", Json::boolean(shape.beats_model));
}

void put_rates(Json& document, const std::string& cpu, const TableKey& key,
               const std::string& style, const NamedRates& rates) {
  Json& record = entry_for(document, cpu, key).member("rates", {}).member(style, Json::object());
  for (const auto& [name, value] : rates) record.set(name, Json::number(value));
}

}  // namespace sfc
