// As much JSON as the tuning table needs. What is read and written again keeps its spelling and
// order, so members that this version does not know survive.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace sfc {

struct Json {
  enum class Kind : std::uint8_t { literal, number, string, array, object };

  Kind kind = Kind::literal;
  std::string text = "null";      // of a literal, a number or a string
  std::vector<std::string> keys;  // of an object, one for each item
  std::vector<Json> items;

  static Json boolean(bool value) { return {Kind::literal, value ? "true" : "false", {}, {}}; }
  static Json number(double value);
  static Json string(std::string value) { return {Kind::string, std::move(value), {}, {}}; }
  static Json array() { return {Kind::array, "", {}, {}}; }
  static Json object() { return {Kind::object, "", {}, {}}; }

  // Throws std::runtime_error, naming the line.
  static Json parse(std::string_view text);

  // NaN unless it is a number that a double can hold.
  double value() const;

  // Null if there is no such member.
  const Json* find(std::string_view key) const;

  // The member of an object, which is added as `initial` if it is missing.
  Json& member(std::string_view key, Json initial);
  void set(std::string_view key, Json value) { member(key, {}) = std::move(value); }

  // Indented, with each innermost array or object on one line.
  std::string dump(int indent = 0) const;
};

}  // namespace sfc
