#pragma once

// The engine's structs as the bytes that durable stores hold; see stored.proto.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "core/engine/changes.h"
#include "core/engine/record.h"

namespace promised::server {

// The format of data folders, PostgreSQL schemas and exports. Each records it, and is refused by a
// release that knows only older ones.
inline constexpr int kFormatVersion = 3;

// Eight bytes, big endian, so that numbers sort as their bytes do.
std::string Encode(std::uint64_t number);
std::string Encode(const engine::Header& header);
std::string Encode(const engine::Record& record);
std::string Encode(const engine::Body& body);
std::string Encode(const std::vector<std::string>& inputs);
std::string Encode(const engine::SettingsByQueue::value_type& queue);
std::string Encode(const engine::GroupUsage& usage);
// Only what can fill an empty store: nothing amended, rechecked or dropped.
std::string Encode(const engine::Changes& changes);
void AppendEncoded(const engine::Record& record, std::string& bytes);

// These return false if the bytes are not such an encoding.
[[nodiscard]] bool Decode(std::string_view bytes, std::uint64_t& number);
[[nodiscard]] bool Decode(std::string_view bytes, engine::Header& header);
[[nodiscard]] bool Decode(std::string_view bytes, engine::Record& record);
[[nodiscard]] bool Decode(std::string_view bytes, engine::BodyPtr& body);
[[nodiscard]] bool Decode(std::string_view bytes, engine::Inputs& inputs);
[[nodiscard]] bool Decode(std::string_view bytes, engine::SettingsByQueue::value_type& queue);
[[nodiscard]] bool Decode(std::string_view bytes, engine::GroupUsage& usage);
[[nodiscard]] bool Decode(std::string_view bytes, engine::Changes& changes);
// Only a settled one.
[[nodiscard]] bool Decode(std::string_view bytes, std::optional<engine::Record>& record);

// No queue's name has a slash.
inline std::string NameOf(const engine::GroupUsage& usage) {
  return usage.queue + "/" + usage.group;
}

inline absl::Status Undecodable() {
  return absl::DataLossError("a stored record cannot be decoded");
}

}  // namespace promised::server
