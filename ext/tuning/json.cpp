#include "tuning/json.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <stdexcept>

namespace sfc {
namespace {

constexpr int kDeepestNesting = 16;

class Parser {
 public:
  explicit Parser(std::string_view text) : text_(text) {}

  Json document() {
    take("\xEF\xBB\xBF");  // some editors add a byte-order mark
    Json result = value(0);
    skip(kBlanks);
    if (at_ < text_.size()) fail();
    return result;
  }

 private:
  static constexpr std::string_view kBlanks = " \t\r\n";
  static constexpr std::string_view kDigits = "0123456789";

  [[noreturn]] void fail() const {
    const auto line = 1 + std::ranges::count(text_.substr(0, at_), '\n');
    throw std::runtime_error("it is not valid JSON (line " + std::to_string(line) + ")");
  }

  bool skip(std::string_view characters) {
    const std::size_t start = at_;
    at_ = std::min(text_.find_first_not_of(characters, at_), text_.size());
    return at_ > start;
  }

  bool take(std::string_view word) {
    const bool found = text_.substr(at_).starts_with(word);
    if (found) at_ += word.size();
    return found;
  }

  bool take_token(std::string_view word) {
    skip(kBlanks);
    return take(word);
  }

  void expect(std::string_view word) {
    if (!take_token(word)) fail();
  }

  char next() {
    if (at_ == text_.size()) fail();
    return text_[at_++];
  }

  Json value(int depth) {
    if (depth > kDeepestNesting) fail();
    if (take_token("{")) return items(Json::object(), "}", depth);
    if (take("[")) return items(Json::array(), "]", depth);
    if (take("\"")) return Json::string(rest_of_string());
    for (const char* word : {"true", "false", "null"}) {
      if (take(word)) return {Json::Kind::literal, word, {}, {}};
    }
    return number();
  }

  Json items(Json result, std::string_view closing, int depth) {
    if (take_token(closing)) return result;
    do {
      if (result.kind == Json::Kind::object) {
        expect("\"");
        result.keys.push_back(rest_of_string());
        expect(":");
      }
      result.items.push_back(value(depth + 1));
    } while (take_token(","));
    expect(closing);
    return result;
  }

  Json number() {
    const std::size_t start = at_;
    take("-");
    if (!take("0") && !skip(kDigits)) fail();
    if (take(".") && !skip(kDigits)) fail();
    if (take("e") || take("E")) {
      if (!take("+")) take("-");
      if (!skip(kDigits)) fail();
    }
    return {Json::Kind::number, std::string(text_.substr(start, at_ - start)), {}, {}};
  }

  std::string rest_of_string() {
    constexpr std::string_view kEscapes = "\"\\/bfnrt";
    constexpr std::string_view kMeanings = "\"\\/\b\f\n\r\t";
    std::string result;
    for (char c = next(); c != '"'; c = next()) {
      if (static_cast<unsigned char>(c) < ' ') fail();
      if (c != '\\') {
        result += c;
      } else if (take("u")) {
        append_utf8(result, code_point());
      } else {
        const std::size_t which = kEscapes.find(next());
        if (which == std::string_view::npos) fail();
        result += kMeanings[which];
      }
    }
    return result;
  }

  unsigned code_unit() {
    const std::array<char, 4> hex{next(), next(), next(), next()};
    unsigned unit = 0;
    if (std::from_chars(hex.data(), hex.data() + 4, unit, 16).ptr != hex.data() + 4) fail();
    return unit;
  }

  unsigned code_point() {
    const unsigned first = code_unit();
    if (first < 0xD800 || first > 0xDFFF) return first;
    const unsigned second = first < 0xDC00 && take("\\u") ? code_unit() : 0;
    if (second < 0xDC00 || second > 0xDFFF) fail();
    return 0x10000 + ((first - 0xD800) << 10) + (second - 0xDC00);
  }

  static void append_utf8(std::string& text, unsigned code) {
    constexpr std::array<unsigned, 4> kLeadingBits{0x00, 0xC0, 0xE0, 0xF0};
    int following = 0;
    for (const unsigned least : {0x80, 0x800, 0x10000}) following += code >= least ? 1 : 0;
    text += static_cast<char>(kLeadingBits[following] | code >> (6 * following));
    while (following-- > 0) text += static_cast<char>(0x80 | (code >> (6 * following) & 0x3F));
  }

  std::string_view text_;
  std::size_t at_ = 0;
};

std::string quoted(const std::string& text) {
  std::string result = "\"";
  for (const char c : text) {
    if (static_cast<unsigned char>(c) < ' ') {
      std::array<char, 8> escape{};
      std::snprintf(escape.data(), escape.size(), "\\u%04x", c);
      result += escape.data();
      continue;
    }
    if (c == '"' || c == '\\') result += '\\';
    result += c;
  }
  return result + '"';
}

bool has_items(const Json& json) { return !json.items.empty(); }

}  // namespace

Json Json::number(double value) {
  if (!std::isfinite(value)) return {};
  // Unlike printf, this does not depend on the locale.
  std::array<char, 32> digits{};
  char* end =
      std::to_chars(digits.begin(), digits.end(), value, std::chars_format::general, 16).ptr;
  return {Kind::number, std::string(digits.data(), end), {}, {}};
}

Json Json::parse(std::string_view text) { return Parser(text).document(); }

double Json::value() const {
  double result = NAN;
  if (kind == Kind::number) std::from_chars(text.data(), text.data() + text.size(), result);
  return result;
}

const Json* Json::find(std::string_view key) const {
  const auto found = std::ranges::find(keys, key);
  return found == keys.end() ? nullptr : &items[found - keys.begin()];
}

Json& Json::member(std::string_view key, Json initial) {
  const auto found = std::ranges::find(keys, key);
  if (found != keys.end()) return items[found - keys.begin()];
  keys.emplace_back(key);
  return items.emplace_back(std::move(initial));
}

std::string Json::dump(int indent) const {
  if (kind == Kind::string) return quoted(text);
  if (kind == Kind::literal || kind == Kind::number) return text;
  const bool nested = std::ranges::any_of(items, has_items);
  std::string result = kind == Kind::array ? "[" : "{";
  for (std::size_t i = 0; i < items.size(); ++i) {
    if (i > 0) result += nested ? "," : ", ";
    if (nested) result.append("\n").append(indent + 2, ' ');
    if (kind == Kind::object) result.append(quoted(keys[i])).append(": ");
    result += items[i].dump(indent + 2);
  }
  if (nested) result.append("\n").append(indent, ' ');
  return result + (kind == Kind::array ? "]" : "}");
}

}  // namespace sfc
