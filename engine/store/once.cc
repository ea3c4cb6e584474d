#include "engine/store/once.h"

#include "engine/base/checksum.h"
#include "engine/base/random.h"
#include "engine/catalog/type.h"

namespace bohm::engine {
namespace {

// The same for a value however a client writes it: 1 or 1.0, and a map's fields in any order.
std::uint64_t fingerprint_of(const Value& value) {
  std::uint64_t print = number(value.kind());
  switch (value.kind()) {
    case Kind::string:
    case Kind::bytes:
      return checksum(value.payload(), print);
    case Kind::list:
      for (const Value item : value.as_list()) print = mix(print) + fingerprint_of(item);
      return mix(print);
    case Kind::map:
      for (auto field = value.as_map().begin(); field != value.as_map().end();) {
        const std::uint64_t name = fingerprint_of(*field++);
        if (field != value.as_map().end()) print += mix(mix(name) + fingerprint_of(*field++));
      }
      return mix(print);
    case Kind::float64:
      if (const auto whole = convert(value, Type::int64)) return fingerprint_of(*whole);
      [[fallthrough]];
    default:
      return mix(mix(print + 1) + value.word());
  }
}

}  // namespace

CallId CallId::of(std::string_view id, std::string_view procedure, Values args) {
  std::uint64_t print = checksum(procedure);
  for (const Value& argument : args) print = mix(print) + fingerprint_of(argument);
  return {print, id};
}

void CallId::pack(ByteBuffer& out) const {
  ValueWriter writer(out);
  const std::size_t mark = writer.open(Kind::bytes);
  store(out.extend(sizeof fingerprint), fingerprint);
  out.append(id);
  writer.close(mark);
}

Remembered Remembered::read(std::string_view row) {
  const char* const at = row.data();
  return {load<std::int64_t>(at), load<std::uint64_t>(at + 8), load<Timestamp>(at + 16),
          load<Status>(at + 24),  load<Code>(at + 25),         row.substr(fixed_bytes)};
}

void Remembered::write(char* row) const {
  store(row, time_us);
  store(row + 8, fingerprint);
  store(row + 16, ts);
  store(row + 24, status);
  store(row + 25, code);
  copy_bytes(row + fixed_bytes, packed_value);
}

}  // namespace bohm::engine
