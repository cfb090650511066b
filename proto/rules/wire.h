#pragma once

// Protobuf's wire format, for the few messages that are too frequent to be built as objects. Each
// such message takes several allocations that way, and they cost more than the operation itself.

#include <google/protobuf/io/coded_stream.h>

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>

#include "core/checks/invariant.h"

namespace promised::api {

inline constexpr std::uint32_t kVarintWireType = 0;
inline constexpr std::uint32_t kFixed64WireType = 1;
inline constexpr std::uint32_t kBytesWireType = 2;
inline constexpr std::uint32_t kFixed32WireType = 5;

// Appends fields to a string, in which it first reserves `most_bytes`.
class WireWriter {
 public:
  WireWriter(std::string& out, std::size_t most_bytes) : out_(out) {
    const std::size_t start = out.size();
    out.resize(start + most_bytes);
    next_ = begin() + start;
  }
  WireWriter(const WireWriter&) = delete;
  WireWriter& operator=(const WireWriter&) = delete;
  ~WireWriter() {
    Invariant(next_ <= begin() + out_.size(), "a message fits in the bytes reserved for it");
    out_.resize(next_ - begin());
  }

  // A zero is left out, as proto3 does.
  void Number(int field, std::uint64_t number) {
    if (number == 0) return;
    Tag(field, kVarintWireType);
    next_ = Coder::WriteVarint64ToArray(number, next_);
  }
  void Bytes(int field, std::string_view bytes) {
    bytes.copy(reinterpret_cast<char*>(Reserve(field, bytes.size())), bytes.size());
  }
  // Adds a field of `size` bytes, which the caller must fill in.
  std::uint8_t* Reserve(int field, std::size_t size) {
    Tag(field, kBytesWireType);
    std::uint8_t* const start = Coder::WriteVarint64ToArray(size, next_);
    next_ = start + size;
    return start;
  }
  // Adds a message with the fields that `write` adds.
  void Message(int field, auto write) {
    Tag(field, kBytesWireType);
    std::uint8_t* const length = next_++;
    write();
    const std::size_t size = next_ - length - 1;
    if (const std::size_t more = Coder::VarintSize64(size) - 1; more > 0) {
      std::memmove(length + 1 + more, length + 1, size);
      next_ += more;
    }
    std::ignore = Coder::WriteVarint64ToArray(size, length);
  }

 private:
  using Coder = google::protobuf::io::CodedOutputStream;

  std::uint8_t* begin() { return reinterpret_cast<std::uint8_t*>(out_.data()); }
  void Tag(int field, std::uint32_t type) {
    next_ = Coder::WriteVarint32ToArray(static_cast<std::uint32_t>(field) << 3 | type, next_);
  }

  std::string& out_;
  std::uint8_t* next_ = nullptr;
};

// Reads the fields of one message, without looking inside them.
class WireReader {
 public:
  struct Field {
    int number = 0;
    std::uint64_t varint = 0;
    std::optional<std::string_view> bytes;
  };

  explicit WireReader(std::string_view message) : rest_(message) {}

  // Gives nothing at the end, and at a malformed field. One of a fixed width has only its number.
  [[gnu::always_inline]] std::optional<Field> Next() {
    std::string_view rest = rest_;
    std::uint64_t tag = 0;
    if (!TakeVarint(rest, tag) || tag < 8 || tag > UINT32_MAX) return {};
    Field field{static_cast<int>(tag >> 3)};
    const std::uint64_t type = tag % 8;
    std::uint64_t size = 0;
    if (type == kFixed64WireType || type == kFixed32WireType) {
      size = type == kFixed64WireType ? sizeof(std::uint64_t) : sizeof(std::uint32_t);
    } else if ((type != kVarintWireType && type != kBytesWireType) ||
               !TakeVarint(rest, type == kBytesWireType ? size : field.varint)) {
      return {};
    }
    if (size > rest.size()) return {};
    if (type == kBytesWireType) field.bytes = rest.substr(0, size);
    rest_ = rest.substr(size);
    return field;
  }

  // What Next has not given.
  [[nodiscard]] std::string_view rest() const { return rest_; }

 private:
  static bool TakeVarint(std::string_view& bytes, std::uint64_t& number) {
    if (!bytes.empty() && static_cast<std::uint8_t>(bytes.front()) < 0x80) [[likely]] {
      number = static_cast<std::uint8_t>(bytes.front());
      bytes.remove_prefix(1);
      return true;
    }
    for (int shift = 0; shift < 64 && !bytes.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(bytes.front());
      bytes.remove_prefix(1);
      number |= std::uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return true;
    }
    return false;
  }

  std::string_view rest_;
};

}  // namespace promised::api
