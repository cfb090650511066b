#pragma once

// The engine's structs as the bytes that durable stores hold; see stored.proto.

#include <string>
#include <string_view>
#include <vector>

#include "core/engine/changes.h"
#include "core/engine/record.h"

namespace promised::server {

std::string Encode(const engine::Header& header);
std::string Encode(const engine::Record& record);
std::string Encode(const engine::Body& body);
std::string Encode(const std::vector<std::string>& inputs);

// These return false if the bytes are not such an encoding.
[[nodiscard]] bool Decode(std::string_view bytes, engine::Header& header);
[[nodiscard]] bool Decode(std::string_view bytes, engine::Record& record);
[[nodiscard]] bool Decode(std::string_view bytes, engine::BodyPtr& body);
[[nodiscard]] bool Decode(std::string_view bytes, engine::Inputs& inputs);

}  // namespace promised::server
