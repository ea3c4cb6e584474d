#include "engine/catalog/index.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "engine/base/outcome.h"
#include "engine/base/text.h"
#include "engine/catalog/row.h"

namespace bohm::engine {
namespace {

// A value starts with a tag. An integer's is `zero_tag` plus the count of the bytes that follow, or
// minus that count and one if it is negative. A string ends in a zero, and so has 0 and 1 escaped.
constexpr char null_tag = 0x01;
constexpr int zero_tag = 0x20;
constexpr char float_tag = 0x30;
constexpr char string_tag = 0x40;
constexpr char escape = 0x01;
constexpr std::uint64_t sign_bit = std::uint64_t{1} << 63U;

void add_number(char tag, std::uint64_t bits, std::size_t bytes, ByteBuffer& out) {
  char* const at = out.extend(1 + sizeof bits);
  *at = tag;
  if (bytes != 0) store(at + 1, __builtin_bswap64(bits << (64 - 8 * bytes)));
  out.truncate(out.size() - sizeof bits + bytes);
}

void add_in_order(const Value& value, ByteBuffer& out) {
  const std::uint64_t word = value.word();
  if (value.kind() == Kind::int64 || value.kind() == Kind::boolean) {
    const bool negative = (word & sign_bit) != 0;
    const auto bytes = static_cast<int>(std::bit_width(negative ? ~word : word) + 7) / 8;
    add_number(static_cast<char>(zero_tag + (negative ? -1 - bytes : bytes)), word, bytes, out);
  } else if (value.kind() == Kind::float64) {
    const bool negative = word > sign_bit;  // Minus zero is not.
    add_number(float_tag, negative ? ~word : word | sign_bit, sizeof word, out);
  } else if (value.is_null()) {
    *out.extend(1) = null_tag;
  } else {
    char* at = out.extend(2 + 2 * value.payload().size());
    *at++ = string_tag;
    for (const char byte : value.payload()) {
      const bool escaped = byte == 0 || byte == escape;
      if (escaped) *at++ = escape;
      *at++ = escaped ? static_cast<char>(byte + 1) : byte;
    }
    *at++ = 0;
    out.truncate(at - out.data());
  }
}

// Of the first value, with its tag.
std::size_t encoded_bytes(std::string_view entry) {
  const char tag = entry.front();
  if (tag == string_tag) return entry.find('\0') + 1;
  if (tag == null_tag || tag == float_tag) return tag == null_tag ? 1 : 9;
  return tag < zero_tag ? zero_tag - tag : 1 + tag - zero_tag;
}

Value decode_value(std::string_view encoded, Type type, char*& room) {
  const char tag = encoded.front();
  if (tag == null_tag) return {};
  if (tag == string_tag) {
    const char* const begin = room;
    for (const char* at = encoded.data() + 1; *at != 0; ++at) {
      *room++ = *at == escape ? static_cast<char>(*++at - 1) : *at;
    }
    return {kind_of(type), {begin, room}};
  }
  std::uint64_t word = tag < zero_tag ? ~std::uint64_t{0} : 0;
  for (const char byte : encoded.substr(1)) word = word << 8U | static_cast<std::uint8_t>(byte);
  if (tag == float_tag) word = (word & sign_bit) != 0 ? word ^ sign_bit : ~word;
  return Value::from_word(kind_of(type), word);
}

}  // namespace

Index::Index(const Table& table, std::size_t position, IndexDefinition definition)
    : table_(&table), position_(position), definition_(std::move(definition)) {
  const auto refuse = [&](const std::string& why) {
    throw DefinitionError(fmt::format("{} {}", describe(), why));
  };
  if (!is_primary() &&
      (definition_.columns.empty() || definition_.columns.size() > max_key_columns)) {
    refuse(fmt::format("needs 1 to {} columns", max_key_columns));
  }
  for (const std::string& name : definition_.columns) {
    try {
      parts_.push_back(&table.column(name));
    } catch (const CallError& error) {
      refuse(fmt::format("cannot be made: {}", error.what()));
    }
    if (std::ranges::count(parts_, parts_.back()) > 1) refuse(fmt::format("has '{}' twice", name));
  }
  for (const Column* const column : table.key()) {
    key_parts_.push_back(std::ranges::find(parts_, column) - parts_.begin());
    if (key_parts_.back() == parts_.size()) parts_.push_back(column);
  }
}

std::string Index::describe() const {
  return is_primary() ? fmt::format("the key of '{}'", table_->name())
                      : fmt::format("index '{}' of '{}'", definition_.name, table_->name());
}

bool Index::continues(const Index& earlier) const {
  return table_->id() == earlier.table_->id() && definition_ == earlier.definition_ &&
         std::ranges::equal(parts_, earlier.parts_, [](const Column* now, const Column* then) {
           return now->can_hold(*then);
         });
}

bool Index::is_unchanged(const Row& before, const Row& after) const {
  return std::ranges::all_of(parts().first(definition_.columns.size()),
                             [&](const Column* part) { return before[*part] == after[*part]; });
}

void Index::encode(const Row& row, ByteBuffer& out) const {
  std::size_t bytes = 0;
  for (const Column* const part : parts_) {
    const Value value = row[*part];
    if (!part->in_key()) bytes += cell_bytes + (value.has_payload() ? value.payload().size() : 0);
    if (bytes > max_key_bytes) {
      throw CallError(Code::too_large,
                      fmt::format("{} takes {} bytes of a row, and '{}' of {} has more", describe(),
                                  max_key_bytes, part->name(), table_->describe_key(row.key())));
    }
    add_in_order(value, out);
  }
}

void Index::encode_key(const char* key_record, ByteBuffer& out) const {
  for (const Column* const part : parts_) add_in_order(part->read(key_record), out);
}

void Index::encode_bound(std::string_view option, Values bound, ByteBuffer& out) const {
  for (std::size_t at = 0; at < bound.size(); ++at) {
    std::optional<Value> value;
    if (at < parts_.size()) {
      const bool is_null = bound[at].is_null() && parts_[at]->optional();
      value = is_null ? Value() : convert(bound[at], parts_[at]->type());
    }
    if (value) {
      add_in_order(*value, out);
      continue;
    }
    std::vector<std::string> names;
    for (const Column* part : parts_) {
      names.push_back(fmt::format("{} {}", part->name(), name(part->type())));
    }
    throw CallError(
        Code::bad_arguments,
        fmt::format("`{}` {}: give the first one or more of ({}), by which {} is ordered", option,
                    at < parts_.size() ? fmt::format("is wrong, as '{}' {}", parts_[at]->name(),
                                                     mismatch(bound[at], parts_[at]->type()))
                                       : "has too many parts",
                    fmt::join(names, ", "), describe()));
  }
}

std::string_view Index::unique_part(std::string_view entry) const {
  if (!definition_.unique) return {};
  std::size_t bytes = 0;
  for (std::size_t part = 0; part < definition_.columns.size(); ++part) {
    if (entry[bytes] == null_tag) return {};
    bytes += encoded_bytes(entry.substr(bytes));
  }
  return entry.substr(0, bytes);
}

void Index::decode(std::string_view entry, std::span<Value> parts, char* room) const {
  for (std::size_t at = 0; at < parts_.size(); ++at) {
    const std::size_t bytes = encoded_bytes(entry);
    parts[at] = decode_value(entry.substr(0, bytes), parts_[at]->type(), room);
    entry.remove_prefix(bytes);
  }
}

std::string Index::describe_clash(std::string_view one, std::string_view other) const {
  std::string values;
  const auto row_of = [&](std::string_view entry) {
    std::vector<Value> parts(parts_.size());
    std::string room(entry);
    decode(entry, parts, room.data());
    values = to_string(Values(parts).first(definition_.columns.size()));
    std::vector<Value> key;
    key.reserve(key_parts_.size());
    for (const std::size_t part : key_parts_) key.push_back(parts[part]);
    return table_->name() + to_string(key);
  };
  const std::string rows = fmt::format("{} and {}", row_of(one), row_of(other));
  return fmt::format("{} both have {}", rows, values);
}

}  // namespace bohm::engine
